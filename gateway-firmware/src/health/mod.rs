//! What is wrong with the gateway now. Its parts say so here, and it is reported from here.

pub(crate) mod report;

use std::{
    collections::BTreeMap,
    fmt::Display,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use tokio::sync::Notify;
use wayside_proto::toll_clearing::v1::{Alarm, AlarmKind, RadioReport, RadioState};

use crate::{Link, Settings};

/// So that a report with a thousand radios stays within its limit.
const DETAIL_CHARACTERS: usize = 160;

#[derive(Clone, Default)]
pub(crate) struct Health {
    now: Arc<Mutex<Conditions>>,
    /// Notified when there is news that should not wait for the next report.
    pub(crate) changed: Arc<Notify>,
}

#[derive(Default)]
struct Conditions {
    alarms: BTreeMap<AlarmKind, String>,
    radios: Vec<RadioReport>,
}

impl Health {
    pub(crate) fn new(settings: &Settings) -> Self {
        let radios = settings.equipment().map(|(site, role, link)| RadioReport {
            site: site.into(),
            role,
            link: link.to_string(),
            state: RadioState::Down.into(),
            detail: "it has not answered yet".into(),
        });
        let health = Self::default();
        health.lock().radios = radios.collect();
        health
    }

    /// Raises the alarm if `outcome` is an error, and clears it otherwise.
    pub(crate) fn judge<T>(&self, kind: AlarmKind, outcome: &Result<T, impl Display>) {
        let detail = outcome.as_ref().err().map(|cause| shorten(format!("{cause:#}")));
        let before = match &detail {
            Some(detail) => self.lock().alarms.insert(kind, detail.clone()),
            None => self.lock().alarms.remove(&kind),
        };
        if before.is_some() != detail.is_some() {
            self.changed.notify_one();
        }
    }

    /// Returns whether this is news.
    pub(crate) fn set_radio(&self, link: &Link, state: RadioState, detail: impl Display) -> bool {
        let (link, detail, mut now) = (link.to_string(), shorten(detail.to_string()), self.lock());
        let Some(radio) = now.radios.iter_mut().find(|radio| radio.link == link) else {
            return false;
        };
        let is_news = (radio.state(), &radio.detail) != (state, &detail);
        if is_news {
            (radio.state, radio.detail) = (state.into(), detail);
            self.changed.notify_one();
        }
        is_news
    }

    pub(crate) fn alarms(&self) -> Vec<Alarm> {
        let alarm = |(&kind, detail): (&AlarmKind, &String)| Alarm {
            kind: kind.into(),
            detail: detail.clone(),
        };
        self.lock().alarms.iter().map(alarm).collect()
    }

    fn lock(&self) -> MutexGuard<'_, Conditions> {
        self.now.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn shorten(text: String) -> String {
    text.chars().take(DETAIL_CHARACTERS).collect()
}
