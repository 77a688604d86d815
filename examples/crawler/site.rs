//! A site to crawl, which misbehaves as real ones do.

use std::collections::HashSet;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use axum::Router;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::response::Html;
use axum::routing::get;
use tokio::net::TcpListener;
use tokio::time::sleep;

struct Site {
    pages: u64,
    visited: Mutex<HashSet<u64>>,
}

/// Serves `/page/0` and the pages that can be reached from it, on a free port of this machine.
pub async fn serve(pages: u32) -> std::io::Result<SocketAddr> {
    let (pages, visited) = (pages.into(), Mutex::default());
    let router = Router::new()
        .route("/page/{number}", get(page))
        .route("/crash", get(StatusCode::INTERNAL_SERVER_ERROR))
        .with_state(Arc::new(Site { pages, visited }));
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let address = listener.local_addr()?;
    tokio::spawn(axum::serve(listener, router).into_future());
    Ok(address)
}

async fn page(
    State(site): State<Arc<Site>>,
    Path(number): Path<u64>,
) -> Result<Html<String>, StatusCode> {
    let is_first_visit = site.visited.lock().unwrap().insert(number);
    match number % 25 {
        7 if is_first_visit => return Err(StatusCode::SERVICE_UNAVAILABLE),
        13 if is_first_visit => sleep(Duration::from_secs(3)).await,
        _ => sleep(Duration::from_millis(5)).await,
    }
    // A tree, with links back up and across, so that most pages are found more than once.
    let linked = [2 * number + 1, 2 * number + 2, number / 2, number + 1, 0];
    let linked = linked.iter().filter(|other| **other < site.pages);
    let mut links: Vec<_> = linked.map(|other| format!("/page/{other}")).collect();
    if number % 10 == 0 {
        links.extend(["/missing", "/crash", "mailto:"].map(String::from));
    }
    let anchor = |link| format!("<a href=\"{link}\">{link}</a>\n");
    Ok(Html(links.iter().map(anchor).collect()))
}
