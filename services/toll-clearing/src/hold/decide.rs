//! What staff decide. A decision and all that follows from it for trips is one commit.

use std::collections::{BTreeSet, HashMap};

use prost::Message;
use sqlx::PgConnection;
use uuid::Uuid;
use wayside_etc::VehicleClass;
use wayside_proto::{
    time,
    toll_clearing::v1::{self as wire, DecisionAction, HoldReason, TripState},
    variant_name,
};
use wayside_runtime::{Error, Field, Line, Result, database::column, error::optional};

use super::{Target, queue};
use crate::{
    Clearing, judge,
    ledger::EntryKind,
    network, shard,
    trip::{self, Row, queue::Unrated},
};

const MAX_TARGETS: u16 = 1000;

struct Order {
    action: DecisionAction,
    class: Option<VehicleClass>,
    amount_minor: Option<i64>,
}

pub(crate) async fn decide(
    clearing: &Clearing,
    request: wire::DecideRequest,
) -> Result<wire::Decision> {
    let Line::<100>(key) = request.idempotency_key.parse().field("idempotency_key")?;
    request.note.parse::<Line<500>>().field("note")?;
    let mut transaction = clearing.database.begin().await?;
    sqlx::query("SELECT pg_advisory_xact_lock(hashtextextended($1, 7))")
        .bind(&key)
        .execute(&mut *transaction)
        .await?;
    let select = sqlx::query_as("SELECT * FROM decisions WHERE idempotency_key = $1").bind(&key);
    match select.fetch_optional(&mut *transaction).await? {
        Some(earlier @ Stored { .. }) if earlier.request()? == request => {
            return earlier.describe();
        }
        Some(Stored { id, .. }) => {
            return Err(Error::AlreadyExists(format!(
                "decision {id} has this idempotency key, and other content"
            )));
        }
        None => {}
    }
    let (order, targets) =
        (order(&mut transaction, &request).await?, targets(&mut transaction, &request).await?);
    let passages = Vec::from_iter(
        targets.iter().filter_map(|it| if let Target::Passage(id) = it { Some(*id) } else { None }),
    );
    let trips = Vec::from_iter(
        targets.iter().filter_map(|it| if let Target::Trip(id) = it { Some(*id) } else { None }),
    );
    let select = sqlx::query_as(
        "SELECT ARRAY(SELECT contract_serial FROM passages WHERE id = ANY($1)), ARRAY(SELECT vehicle_id FROM trips WHERE id = ANY($2))",
    );
    let (serials, vehicles): (Vec<[u8; 8]>, Vec<Uuid>) =
        select.bind(&passages).bind(&trips).fetch_one(&mut *transaction).await?;
    shard::lock(&mut transaction, &serials, &vehicles).await?;

    order.on_passages(&mut transaction, &passages).await?;
    let mut rows = trip::store::get_many(&mut transaction, &trips).await?;
    if let Some(id) = trips.iter().find(|&&id| rows.iter().all(|row| row.id != id)) {
        return Err(Error::NotFound(format!("there is no trip {id}")));
    }
    for row in &mut rows {
        // In bulk, another decision may have taken it out of the queue meanwhile.
        let is_still_meant = request.reason() == HoldReason::Unspecified
            || row.queued_for().is_some_and(|(it, _)| it == request.reason());
        let outcome =
            if is_still_meant { order.on_trip(row) } else { Err("has just left the queue".into()) };
        outcome.map_err(|why| Error::Precondition(format!("{} {why}", Target::Trip(row.id))))?;
    }
    if !rows.is_empty() {
        trip::store::save(&mut transaction, &Vec::from_iter(&rows)).await?;
        trip::queue::add(
            &mut transaction,
            &column(&rows, |row| Unrated::now(row.vehicle_id, row.started_at)),
        )
        .await?;
        trip::rate(
            clearing,
            &mut transaction,
            &vehicles,
            &HashMap::from_iter(trips.iter().map(|&id| (id, order.entry_kind()))),
        )
        .await?;
    }
    let insert = sqlx::query_as(
        "INSERT INTO decisions (idempotency_key, request, targets) VALUES ($1, $2, $3) RETURNING *",
    );
    let insert =
        insert.bind(key).bind(request.encode_to_vec()).bind(column(&targets, Target::to_string));
    let stored: Stored = insert.fetch_one(&mut *transaction).await?;
    transaction.commit().await?;
    [&clearing.wakes.judge, &clearing.wakes.claimant, &clearing.wakes.standing]
        .iter()
        .for_each(|it| it.notify_one());
    tracing::info!(id = stored.id, action = ?order.action, targets = targets.len(), "applied a decision");
    stored.describe()
}

async fn order(connection: &mut PgConnection, request: &wire::DecideRequest) -> Result<Order> {
    let action = Some(request.action()).filter(|&it| it != DecisionAction::Unspecified);
    let action = action.ok_or("must be release, rerate, refund or write_off").field("action")?;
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
    Ok(Order { action, class: optional(&request.vehicle_class, "vehicle_class")?, amount_minor })
}

async fn targets(
    connection: &mut PgConnection,
    request: &wire::DecideRequest,
) -> Result<Vec<Target>> {
    match (request.reason(), request.targets.len()) {
        (HoldReason::Unspecified, count) if (1..=MAX_TARGETS.into()).contains(&count) => {
            let named = request
                .targets
                .iter()
                .enumerate()
                .map(|(index, it)| it.parse().field(&format!("targets[{index}]")));
            Ok(Vec::from_iter(named.collect::<Result<BTreeSet<_>>>()?))
        }
        (reason, 0) if reason != HoldReason::Unspecified => {
            let held = queue(connection, reason, Target::default(), MAX_TARGETS.into()).await?;
            let none = || {
                Error::Precondition(format!(
                    "nothing is held as {}",
                    variant_name(reason.as_str_name())
                ))
            };
            Some(column(&held, |(target, _)| *target)).filter(|it| !it.is_empty()).ok_or_else(none)
        }
        _ => Err(Error::invalid(
            "targets",
            format!("must be 1 to {MAX_TARGETS}, or none if a reason is given"),
        )),
    }
}

impl Order {
    fn entry_kind(&self) -> EntryKind {
        match self.action {
            DecisionAction::Refund => EntryKind::Refund,
            DecisionAction::WriteOff => EntryKind::WriteOff,
            _ => EntryKind::Correction,
        }
    }

    async fn on_passages(&self, transaction: &mut PgConnection, ids: &[i64]) -> Result<()> {
        let select = sqlx::query_as(
            "SELECT id, reason FROM unnest($1) id LEFT JOIN holds ON passage_id = id AND NOT is_written_off",
        );
        for (id, reason) in select.bind(ids).fetch_all(&mut *transaction).await? {
            let reason = Option::<String>::as_deref(&reason).and_then(HoldReason::from_str_name);
            let why = match (self.action, reason) {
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
    fn on_trip(&self, row: &mut Row) -> Result<(), String> {
        let (queued_for, paid) = (row.queued_for().map(|(reason, _)| reason), row.charged_minor());
        let decided = row.decided.get_or_insert_default();
        match (self.action, row.state, queued_for) {
            (_, TripState::Replaced | TripState::WrittenOff, _)
            | (
                DecisionAction::Refund,
                TripState::Held | TripState::Deferred | TripState::Claiming,
                _,
            ) => {
                return Err(format!("is {}", variant_name(row.state.as_str_name())));
            }
            (DecisionAction::Release, _, None) => return Err("is neither held nor disputed".into()),
            (DecisionAction::Release, _, Some(HoldReason::NoPrice)) => {
                return Err("has no price: correct its tariff, or write it off".into());
            }
            (DecisionAction::Release, _, Some(HoldReason::Disputed)) => {}
            (DecisionAction::Release, _, Some(HoldReason::ClaimDisputed)) => {
                row.claim.get_or_insert_default().refused = 0
            }
            (DecisionAction::Release, _, Some(reason)) => decided.waived.push(reason),
            (DecisionAction::Refund, ..) => match self.amount_minor.unwrap_or(paid) {
                amount if (1..=paid).contains(&amount) => decided.refunded_minor += amount,
                _ => return Err("has less left to refund than that, or nothing".into()),
            },
            (DecisionAction::WriteOff, TripState::Charged, _) if paid == 0 => {
                return Err("has nothing left to write off".into());
            }
            (DecisionAction::WriteOff, TripState::Charged, _) if row.claim.is_none() => {
                decided.written_off_minor += paid
            }
            (DecisionAction::WriteOff, ..) => decided.is_forgiven = true,
            _ => decided.class = self.class.map(|it| it.0).or(decided.class),
        }
        row.dispute = None;
        Ok(())
    }
}

#[derive(sqlx::FromRow)]
struct Stored {
    id: i64,
    request: Vec<u8>,
    targets: Vec<String>,
    decided_at: jiff_sqlx::Timestamp,
}

impl Stored {
    fn request(&self) -> Result<wire::DecideRequest> {
        Message::decode(&*self.request).map_err(Error::internal)
    }

    fn describe(self) -> Result<wire::Decision> {
        let wire::DecideRequest { idempotency_key, action, note, .. } = self.request()?;
        let decided_at = Some(time::to_wire(self.decided_at.to_jiff()));
        Ok(wire::Decision {
            id: self.id.unsigned_abs(),
            idempotency_key,
            action,
            note,
            targets: self.targets,
            decided_at,
        })
    }
}

/// Each names only those of its targets that are asked about.
pub(crate) async fn decisions_on(
    connection: &mut PgConnection,
    targets: Vec<Target>,
) -> Result<Vec<wire::Decision>> {
    let (select, targets) = (
        sqlx::query_as("SELECT * FROM decisions WHERE targets && $1 ORDER BY id"),
        column(&targets, Target::to_string),
    );
    let mut rows: Vec<Stored> = select.bind(&targets).fetch_all(connection).await?;
    rows.iter_mut().for_each(|row| row.targets.retain(|it| targets.contains(it)));
    rows.into_iter().map(Stored::describe).collect()
}
