//! The servers of `[nats] url`, and the credentials that it may hold.
//!
//! The client logs the addresses that it is given, so they are given without credentials. No error
//! here quotes the URL: in one that does not parse, nobody can tell which part is the secret.

use async_nats::ServerAddr;
use percent_encoding::percent_decode_str;

use crate::{Error, ErrorKind};

/// It has no `Debug`, so it cannot be logged.
#[derive(PartialEq)]
pub(crate) enum Login {
    Token(String),
    Password { user: String, password: String },
}

pub(crate) struct Servers {
    pub addresses: Vec<ServerAddr>,
    pub login: Option<Login>,
}

impl Servers {
    pub fn parse(urls: &str) -> Result<Self, Error> {
        let (mut addresses, mut login) = (Vec::new(), None);
        for url in urls.split(',').map(str::trim) {
            // Otherwise the first half of a secret with a comma in it would be taken for a host.
            if !addresses.is_empty() && urls.contains('@') && !url.contains("://") {
                return Err(invalid());
            }
            let (address, found) = split(url).ok_or_else(invalid)?;
            if login.is_some() && found.is_some() && login != found {
                let problem = "the servers in [nats] url must have the same credentials";
                return Err(ErrorKind::Config.because(problem));
            }
            login = login.or(found);
            addresses.push(address);
        }
        Ok(Self { addresses, login })
    }

    /// The hosts and ports, for messages.
    pub fn places(&self) -> String {
        let place = |it: &ServerAddr| match it.host() {
            host if host.contains(':') => format!("[{host}]:{}", it.port()),
            host => format!("{host}:{}", it.port()),
        };
        let places: Vec<_> = self.addresses.iter().map(place).collect();
        places.join(", ")
    }
}

fn split(url: &str) -> Option<(ServerAddr, Option<Login>)> {
    let mut url = url.parse::<ServerAddr>().ok()?.into_inner();
    let is_bare = matches!(url.path(), "" | "/") && url.query().or(url.fragment()).is_none();
    if !is_bare || !url.has_host() || !matches!(url.scheme(), "nats" | "tls") {
        return None;
    }
    let decode = |text| Some(percent_decode_str(text).decode_utf8().ok()?.into_owned());
    let login = match (url.username(), url.password()) {
        ("", None) => None,
        (token, None) => Some(Login::Token(decode(token)?)),
        (user, Some(password)) => Some(Login::Password {
            user: decode(user)?,
            password: decode(password)?,
        }),
    };
    url.set_password(None).ok()?;
    url.set_username("").ok()?;
    Some((ServerAddr::from_url(url).ok()?, login))
}

fn invalid() -> Error {
    ErrorKind::Config.because(
        "invalid [nats] url; expected nats://HOST:PORT or tls://HOST:PORT, or several with commas \
         between them, and with any of , / ? # in credentials percent-encoded",
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn credentials_are_taken_out_of_every_address() {
        let servers = Servers::parse("nats://ann:p%40ss@a:1, tls://ann:p%40ss@[::1]").unwrap();
        let urls: Vec<_> = servers.addresses.iter().map(|it| it.as_url_str()).collect();
        assert_eq!(urls, ["nats://a:1", "tls://[::1]"]);
        assert_eq!(servers.places(), "a:1, [::1]:4222");
        let (user, password) = ("ann".to_owned(), "p@ss".to_owned());
        assert!(servers.login == Some(Login::Password { user, password }));
    }

    #[test]
    fn no_part_of_a_badly_written_secret_is_shown_or_taken_for_a_host() {
        for url in [
            "nats://sesame,sesame@host",
            "nats://ann:12/sesame@host",
            "nats://sesame?@host",
            "nats://sesame#@host",
            "nats://ann:sesame@host:port",
            "nats://ann:sesame@",
            "ws://ann:sesame@host",
            "sesame://host",
            "nats://ann:sesame@a,nats://ann:sesame2@b",
            "",
        ] {
            let error = Servers::parse(url).err().expect(url);
            assert!(!format!("{error:?}").contains("sesame"), "{error}");
        }
    }
}
