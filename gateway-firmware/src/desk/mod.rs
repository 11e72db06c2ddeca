//! Desks. Each relays between the registration authority and an OBE-SAM or an ERI tag,
//! and sees no key.

mod call;
mod line;
mod obu;
mod tag;

use tracing::Instrument;
use wayside_runtime::Tasks;

use self::line::Line;
pub use self::{obu::write, tag::write_tag};
use crate::{Settings, back_office::BackOffice, health::Health};

pub(crate) fn start(
    settings: &Settings,
    back_office: &BackOffice,
    health: &Health,
    tasks: &mut Tasks,
) {
    if let Some(link) = &settings.desk {
        let line = Line::start(link, health, tasks);
        spawn(obu::serve(line, back_office.clone()), tasks);
    }
    if let Some(link) = &settings.tags.tag_desk {
        let reader =
            tag::Dsrc::new(Line::start(link, health, tasks), settings.tuning.tag_profile());
        spawn(tag::serve(reader, back_office.clone()), tasks);
    }
    if let Some(link) = &settings.tags.proximity_reader {
        let reader = tag::Proximity::new(Line::start(link, health, tasks));
        spawn(tag::serve(reader, back_office.clone()), tasks);
    }
}

/// A job can be cut off at any command, so a stop need not wait for one.
fn spawn(desk: impl Future<Output = anyhow::Result<()>> + Send + 'static, tasks: &mut Tasks) {
    let stopping = tasks.stopping();
    let serve = async move { stopping.run_until_cancelled(desk).await.unwrap_or(Ok(())) };
    tasks.spawn("a desk", serve.instrument(tracing::warn_span!("desk")));
}
