//! The smallest channel program: `cargo run --example channel`.

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let (tx, mut rx) = dittoq::channel("greetings").build()?;
    for name in ["Earth", "Mars", "Venus"] {
        tx.send(name).await?;
    }
    // The channel closes with its last sender, and `recv` gives `None` once it is drained.
    drop(tx);
    while let Some(name) = rx.recv().await {
        println!("Hello, {name}");
    }
    Ok(())
}
