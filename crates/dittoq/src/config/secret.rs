//! Settings that are never shown.

use std::fmt;

const MASK: &str = "***";
const SCHEMES: &[&str] = &[
    "nats://",
    "tls://",
    "ws://",
    "wss://",
    "postgres://",
    "postgresql://",
];

/// Text that `Display` and `Debug` show only masked.
#[derive(Clone, PartialEq, Eq)]
pub struct Secret {
    text: String,
    shown: String,
}

impl Secret {
    pub(super) fn whole(text: String) -> Self {
        let shown = MASK.to_owned();
        Self { text, shown }
    }

    pub(super) fn url(text: String) -> Self {
        let shown = mask_credentials(&text);
        Self { text, shown }
    }

    /// Masks the credentials of a PostgreSQL URL. Any other text, such as `host=db password=x`, is
    /// masked completely.
    pub(super) fn postgres_url(text: String) -> Self {
        match text.starts_with("postgres://") || text.starts_with("postgresql://") {
            true => Self::url(text),
            false => Self::whole(text),
        }
    }

    /// Returns the unmasked text, which should be given only to the server.
    pub fn expose(&self) -> &str {
        &self.text
    }
}

impl fmt::Display for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.shown)
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(&self.shown, f)
    }
}

/// Masks whatever in `text` may be the credentials of a URL. A password can itself hold `@`, `,` or
/// `://`, so everything between a known scheme and the last `@` is masked, even the earlier servers
/// of a list. For PostgreSQL a password can also be a parameter, so all that follows a `?` is
/// masked too.
pub(super) fn mask_credentials(text: &str) -> String {
    let scheme = SCHEMES.iter().find(|scheme| text.starts_with(**scheme));
    let (query, at) = (text.find('?'), text.rfind('@'));
    let end = query.filter(|_| scheme.is_some_and(|it| it.starts_with("postgres")));
    let (scheme, tail) = (
        scheme.unwrap_or(&""),
        end.map_or(String::new(), |_| format!("?{MASK}")),
    );
    let end = end.unwrap_or(text.len());
    match at {
        None => format!("{}{tail}", &text[..end]),
        Some(at) if at < end => format!("{scheme}{MASK}{}{tail}", &text[at..end]),
        // The `?` comes before the `@`, and either of them may be part of a password.
        Some(_) => format!("{scheme}{MASK}"),
    }
}
