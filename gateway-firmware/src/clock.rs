use jiff::Timestamp;
use tokio::sync::watch;

/// The time that passages are stamped and priced with. Timeouts and certificates
/// always go by the machine's own clocks.
#[derive(Clone, Debug)]
pub enum Clock {
    System,
    /// Whatever its owner last set, to replay recorded traffic without waiting.
    Simulated(watch::Receiver<Timestamp>),
}

impl Clock {
    pub(crate) fn now(&self) -> Timestamp {
        match self {
            Self::System => Timestamp::now(),
            Self::Simulated(time) => *time.borrow(),
        }
    }
}
