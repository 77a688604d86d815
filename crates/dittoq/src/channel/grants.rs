//! Room that is kept for senders between their wake-up and their next poll.

use super::ticket_map::TicketMap;

#[derive(Debug)]
pub(super) struct Grants {
    by_ticket: TicketMap<u64>,
    places: u64,
}

impl Grants {
    pub const fn new() -> Self {
        Self {
            by_ticket: TicketMap::new(),
            places: 0,
        }
    }

    /// The places of all grants.
    #[inline]
    pub fn places(&self) -> u64 {
        self.places
    }

    #[inline]
    pub fn give(&mut self, ticket: u64, places: u64) {
        if places > 0 {
            self.by_ticket.insert(ticket, places);
            self.places += places;
        }
    }

    /// Ends the grant of `ticket`, and says whether it had one.
    #[inline]
    pub fn end(&mut self, ticket: u64) -> bool {
        let places = self.by_ticket.remove(ticket);
        self.places -= places.unwrap_or(0);
        places.is_some()
    }
}
