//! Logging in, and TLS.

use std::path::Path;

use async_nats::ConnectOptions;
use async_nats::rustls::crypto::{CryptoProvider, ring};
use dittoq::config::NatsSettings;

use crate::address::{Login, Servers};
use crate::{Error, ErrorKind};

pub(crate) async fn with_login(
    options: ConnectOptions,
    settings: &NatsSettings,
    in_url: Option<Login>,
) -> Result<ConnectOptions, Error> {
    let password = match (&settings.user, &settings.password) {
        (Some(user), Some(password)) => Some(Login::Password {
            user: user.clone(),
            password: password.expose().to_owned(),
        }),
        (None, None) => None,
        _ => return Err(ErrorKind::Config.because("[nats] needs user and password together")),
    };
    let token = (settings.token.as_ref()).map(|it| Login::Token(it.expose().to_owned()));
    let mut logins = [in_url, password, token].into_iter().flatten();
    match (logins.next(), logins.next(), &settings.credentials) {
        (None, _, None) => Ok(options),
        (None, _, Some(file)) => with_credentials(options, file).await,
        (Some(Login::Token(token)), None, None) => Ok(options.token(token)),
        (Some(Login::Password { user, password }), None, None) => {
            Ok(options.user_and_password(user, password))
        }
        _ => Err(ErrorKind::Config.because(
            "[nats] has more than one way to log in; keep one of: credentials in the url, \
             user and password, token, credentials",
        )),
    }
}

/// The file holds a JWT and a seed, as `nsc` writes them, or a user's seed alone.
async fn with_credentials(options: ConnectOptions, file: &Path) -> Result<ConnectOptions, Error> {
    let text = read("credentials", file).await?;
    let text = String::from_utf8_lossy(&text);
    let text = text.trim_start_matches('\u{feff}').trim();
    if text.starts_with("SU") && text.bytes().all(|it| it.is_ascii_alphanumeric()) {
        return Ok(options.nkey(text.to_owned()));
    }
    // The parser's own message might quote the file.
    options.credentials(&format!("{text}\n")).map_err(|_| {
        ErrorKind::Config.because(format!(
            "[nats] credentials: {} is neither a .creds file nor a user's NKey seed",
            file.display()
        ))
    })
}

pub(crate) async fn with_tls(
    mut options: ConnectOptions,
    settings: &NatsSettings,
    servers: &Servers,
) -> Result<ConnectOptions, Error> {
    let mut is_required = servers.addresses.iter().any(|it| it.tls_required());
    if let Some(authority) = &settings.tls_ca {
        check_pem("tls_ca", authority).await?;
        options = options.add_root_certificates(authority.clone());
        is_required = true;
    }
    match (&settings.tls_cert, &settings.tls_key) {
        (Some(certificate), Some(key)) => {
            check_pem("tls_cert", certificate).await?;
            check_pem("tls_key", key).await?;
            options = options.add_client_certificate(certificate.clone(), key.clone());
            is_required = true;
        }
        (None, None) => {}
        _ => return Err(ErrorKind::Config.because("[nats] needs tls_cert and tls_key together")),
    }
    if settings.tls_first {
        options = options.tls_first();
        is_required = true;
    }
    // Left to choose, rustls panics in a program that links a second provider.
    if is_required && CryptoProvider::get_default().is_none() {
        #[allow(
            deprecated,
            reason = "it lacks post-quantum key exchange, but builds far faster"
        )]
        let provider = ring::default_provider();
        _ = provider.install_default();
    }
    Ok(options.require_tls(is_required))
}

/// The client reads these files itself, but its errors do not say which one is at fault.
async fn check_pem(key: &str, file: &Path) -> Result<(), Error> {
    if String::from_utf8_lossy(&read(key, file).await?).contains("-----BEGIN ") {
        return Ok(());
    }
    Err(ErrorKind::Config.because(format!("[nats] {key}: {} is not PEM", file.display())))
}

async fn read(key: &str, file: &Path) -> Result<Vec<u8>, Error> {
    tokio::fs::read(file).await.map_err(|error| {
        let file = file.display();
        ErrorKind::Config.because(format!("[nats] {key}: cannot read {file}: {error}"))
    })
}
