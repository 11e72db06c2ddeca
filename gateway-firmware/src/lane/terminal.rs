use std::sync::{Arc, Mutex, PoisonError};

use wayside_etc::TerminalId;

/// Numbers the transactions of all a gateway's lanes.
///
/// The terminal id is 48 random bits, drawn anew at every start. So no id and serial
/// come twice, even after a crash or from a lost, restored or cloned disk, and no
/// counter has to be made durable before an OBU may sign.
#[derive(Clone, Debug)]
pub(crate) struct Terminal(Arc<Mutex<(TerminalId, u32)>>);

impl Terminal {
    pub(crate) fn new() -> Self {
        Self(Arc::new(Mutex::new((TerminalId(rand::random()), 0))))
    }

    pub(crate) fn next(&self) -> (TerminalId, u32) {
        let mut last = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        *last = match last.1.checked_add(1) {
            Some(serial) => (last.0, serial),
            None => (TerminalId(rand::random()), 1),
        };
        *last
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn terminal_that_runs_out_of_serials_takes_a_new_id() {
        let old = TerminalId([1; 6]);
        let terminal = Terminal(Arc::new(Mutex::new((old, u32::MAX - 1))));
        assert_eq!(terminal.next(), (old, u32::MAX));
        assert!(matches!(terminal.next(), (id, 1) if id != old));
    }
}
