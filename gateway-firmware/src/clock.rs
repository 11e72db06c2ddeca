use jiff::Timestamp;
use tokio::{sync::watch, time::Instant};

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

/// The gateway's clock, and how wrong it is. It measures and never corrects: the
/// OBU signs the gateway's time, and a record should say what was signed.
#[derive(Clone)]
pub(crate) struct Timekeeper {
    pub(crate) clock: Clock,
    /// Clearing's time at an instant. The machine's monotonic clock carries it
    /// forward, so a clock that jumps during an outage is still found out.
    reference: watch::Sender<Option<(Timestamp, Instant)>>,
}

impl Timekeeper {
    pub(crate) fn new(clock: Clock) -> Self {
        Self { clock, reference: watch::Sender::default() }
    }

    /// Clearing's clock read `time` at some moment since `asked_at`.
    pub(crate) fn compare(&self, time: Timestamp, asked_at: Instant) {
        let round_trip = asked_at.elapsed();
        if round_trip.as_secs() < 5 {
            self.reference.send_replace(Some((time, asked_at + round_trip / 2)));
        }
    }

    /// How far ahead of clearing's the clock is, if they have been compared since the start.
    pub(crate) fn offset_ms(&self) -> Option<i64> {
        let (time, instant) = (*self.reference.borrow())?;
        Some(
            self.clock.now().as_millisecond()
                - time.checked_add(instant.elapsed()).ok()?.as_millisecond(),
        )
    }
}

#[cfg(test)]
mod tests {
    use jiff::ToSpan;

    use super::*;

    #[test]
    fn clock_that_jumps_after_the_last_comparison_is_found_out() {
        let start: Timestamp = "2026-06-01T00:00:00Z".parse().unwrap();
        let (time, simulated) = watch::channel(start);
        let keeper = Timekeeper::new(Clock::Simulated(simulated));
        assert_eq!(keeper.offset_ms(), None);
        keeper.compare(start, Instant::now());
        time.send_replace(start + 8.hours() + 30.minutes());
        assert_eq!(keeper.offset_ms().map(|ms| ms / 3_600_000), Some(8));
    }
}
