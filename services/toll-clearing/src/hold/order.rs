//! What each action does to a passage and to a trip.

use sqlx::PgConnection;
use wayside_etc::VehicleClass;
use wayside_proto::{
    toll_clearing::v1::{self as wire, DecisionAction, HoldReason, TripState},
    variant_name,
};
use wayside_rating::Currency;
use wayside_runtime::{Error, Field, Result, error::optional};

use super::Target;
use crate::{
    judge,
    ledger::EntryKind,
    network,
    trip::{Row, ruling::Effect},
};

const LEFT_THE_QUEUE: &str = "has just left the queue";

pub(super) struct Order {
    pub(super) action: DecisionAction,
    /// By which its targets were chosen, if they were not named.
    reason: HoldReason,
    class: Option<VehicleClass>,
    amount_minor: Option<i64>,
    pub(super) currency: Currency,
}

impl Order {
    pub(super) async fn read(
        connection: &mut PgConnection,
        request: &wire::DecideRequest,
    ) -> Result<Self> {
        let action = Some(request.action()).filter(|&it| it != DecisionAction::Unspecified);
        let action =
            action.ok_or("must be release, rerate, refund or write_off").field("action")?;
        for (field, value, its_action) in [
            ("vehicle_class", &request.vehicle_class, DecisionAction::Rerate),
            ("amount", &request.amount, DecisionAction::Refund),
        ] {
            if !value.is_empty() && action != its_action {
                return Err(Error::invalid(field, "is not for this action"));
            }
        }
        let currency = network::store::founded(connection).await?.currency;
        let amount_minor = (!request.amount.is_empty())
            .then(|| currency.parse(&request.amount))
            .transpose()
            .field("amount")?;
        Ok(Self {
            action,
            reason: request.reason(),
            class: optional(&request.vehicle_class, "vehicle_class")?,
            amount_minor,
            currency,
        })
    }

    pub(super) fn entry_kind(&self) -> EntryKind {
        match self.action {
            DecisionAction::Refund => EntryKind::Refund,
            DecisionAction::WriteOff => EntryKind::WriteOff,
            _ => EntryKind::Correction,
        }
    }

    pub(super) async fn on_passages(
        &self,
        transaction: &mut PgConnection,
        ids: &[i64],
    ) -> Result<()> {
        let select = sqlx::query_as(
            "SELECT id, reason FROM unnest($1) id LEFT JOIN holds ON passage_id = id AND NOT is_written_off",
        );
        for (id, reason) in select.bind(ids).fetch_all(&mut *transaction).await? {
            let reason = Option::<String>::as_deref(&reason).and_then(HoldReason::from_str_name);
            let why = match (self.action, reason) {
                _ if !self.still_means(reason) => LEFT_THE_QUEUE.into(),
                (_, None) => "is not held by itself".into(),
                (DecisionAction::Release, Some(reason)) if !judge::WAIVABLE.contains(&reason) => {
                    format!(
                        "is held as {}, which cannot be set aside",
                        variant_name(reason.as_str_name())
                    )
                }
                (DecisionAction::Refund, _) => "has not been charged".into(),
                _ if self.class.is_some() => {
                    "has no trip yet: release it, and then rate its trip by that class".into()
                }
                _ => continue,
            };
            return Err(Error::Precondition(format!("{} {why}", Target::Passage(id))));
        }
        let statement = match self.action {
            DecisionAction::WriteOff => {
                "UPDATE holds SET is_written_off = true WHERE passage_id = ANY($1)"
            }
            DecisionAction::Release => {
                "INSERT INTO waivers SELECT passage_id, reason FROM holds WHERE passage_id = ANY($1) ON CONFLICT DO NOTHING"
            }
            _ => return judge::reopen::these(transaction, ids).await,
        };
        sqlx::query(statement).bind(ids).execute(&mut *transaction).await?;
        judge::reopen::these(transaction, ids).await
    }

    /// An error says what is wrong with the trip.
    pub(super) fn on_trip(&self, row: &mut Row) -> Result<Option<Effect>, String> {
        let queued_for = row.queued_for().map(|(reason, _)| reason);
        // A decision does not wait in a backlog, so it meets the whole amount.
        let left =
            if row.state == TripState::Deferred { row.amount_minor } else { row.charged_minor() };
        let in_its_state = || Err(format!("is {}", variant_name(row.state.as_str_name())));
        let effect = match (self.action, queued_for) {
            _ if !self.still_means(queued_for) => return Err(LEFT_THE_QUEUE.into()),
            (DecisionAction::Release, Some(HoldReason::Disputed)) => None,
            _ if matches!(row.state, TripState::Replaced | TripState::WrittenOff) => {
                return in_its_state();
            }
            (DecisionAction::Release, None) => return Err("is neither held nor disputed".into()),
            (DecisionAction::Release, Some(HoldReason::NoPrice)) => {
                return Err("has no price: correct its tariff, or write it off".into());
            }
            // These two leave a dispute open.
            (DecisionAction::Release, Some(HoldReason::ClaimDisputed)) => {
                row.claim.get_or_insert_default().refused = 0;
                return Ok(None);
            }
            (DecisionAction::Release, Some(reason)) => {
                return Ok(Some(Effect::Release(reason, row.amount_minor)));
            }
            (DecisionAction::Refund, _) if !row.is_charged() => return in_its_state(),
            (DecisionAction::Refund, _) => match self.amount_minor.unwrap_or(left) {
                amount if (1..=left).contains(&amount) => Some(Effect::Refund(amount)),
                _ => return Err(format!("has {} left to refund", self.currency.format(left))),
            },
            (DecisionAction::WriteOff, _) if row.is_charged() && left == 0 => {
                return Err("has nothing left to write off".into());
            }
            (DecisionAction::WriteOff, _) if row.is_charged() && row.claim.is_none() => {
                Some(Effect::WriteOff { payer: row.payer, amount_minor: left })
            }
            (DecisionAction::WriteOff, _) => Some(Effect::Forgive),
            _ => self.class.map(|it| Effect::Class(it.0)),
        };
        row.dispute = None;
        Ok(effect)
    }

    /// In bulk, a target's reason may have changed between its being chosen and its being locked.
    fn still_means(&self, held_for: Option<HoldReason>) -> bool {
        self.reason == HoldReason::Unspecified || held_for == Some(self.reason)
    }
}
