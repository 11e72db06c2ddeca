//! What staff decide. A decision and all that follows from it for trips is one commit.

use std::collections::{BTreeSet, HashMap};

use prost::Message;
use sqlx::PgConnection;
use uuid::Uuid;
use wayside_proto::{
    time,
    toll_clearing::v1::{self as wire, HoldReason},
    variant_name,
};
use wayside_runtime::{Error, Field, Line, Person, Result, database::column};

use super::{Target, order::Order, queue};
use crate::{
    Clearing, shard,
    trip::{self, queue::Unrated},
};

const MAX_TARGETS: u16 = 1000;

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
    let (order, targets) = (
        Order::read(&mut transaction, &request).await?,
        targets(&mut transaction, &request).await?,
    );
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
    let charged = HashMap::<_, _>::from_iter(rows.iter().map(|it| (it.id, it.charged_minor())));
    let effects = rows.iter_mut().map(|row| {
        order
            .on_trip(row)
            .map_err(|why| Error::Precondition(format!("{} {why}", Target::Trip(row.id))))
    });
    let effects = effects.collect::<Result<Vec<_>>>()?;
    if !rows.is_empty() {
        let rulings = rows.iter().zip(effects).filter_map(|(row, effect)| Some((row, effect?)));
        trip::ruling::add(&mut transaction, &Vec::from_iter(rulings)).await?;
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
    let (names, person) = (column(&targets, Target::to_string), Person::calling()?);
    // Trip by trip, so that one which now costs more hides nothing.
    let after = trip::store::get_many(&mut transaction, &trips).await?;
    let returned: i64 = after.iter().map(|it| (charged[&it.id] - it.charged_minor()).max(0)).sum();
    let select = sqlx::query_scalar(
        "SELECT coalesce(sum(returned_minor), 0)::bigint FROM decisions WHERE targets && $1",
    );
    let earlier = select.bind(&names).fetch_one(&mut *transaction).await?;
    clearing.policy.approve_return("gives back", [returned, earlier], &order.currency)?;
    let stored: Stored = sqlx::query_as(
        "INSERT INTO decisions (idempotency_key, request, targets, returned_minor, decided_by, approved_by)
         VALUES ($1, $2, $3, $4, $5, nullif($6, $5)) RETURNING *",
    )
    .bind(key)
    .bind(request.encode_to_vec())
    .bind(names)
    .bind(returned)
    .bind(person.name)
    .bind(person.approver)
    .fetch_one(&mut *transaction)
    .await?;
    transaction.commit().await?;
    [&clearing.wakes.judge, &clearing.wakes.claimant, &clearing.wakes.standing]
        .iter()
        .for_each(|it| it.notify_one());
    tracing::info!(id = stored.id, action = ?order.action, targets = targets.len(), "applied a decision");
    stored.describe()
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

#[derive(sqlx::FromRow)]
struct Stored {
    id: i64,
    request: Vec<u8>,
    targets: Vec<String>,
    decided_at: jiff_sqlx::Timestamp,
    decided_by: String,
    approved_by: Option<String>,
}

impl Stored {
    fn request(&self) -> Result<wire::DecideRequest> {
        Message::decode(&*self.request).map_err(Error::internal)
    }

    fn describe(self) -> Result<wire::Decision> {
        let wire::DecideRequest { idempotency_key, action, note, vehicle_class, amount, .. } =
            self.request()?;
        let decided_at = Some(time::to_wire(self.decided_at.to_jiff()));
        Ok(wire::Decision {
            id: self.id.unsigned_abs(),
            idempotency_key,
            action,
            note,
            targets: self.targets,
            decided_at,
            vehicle_class,
            amount,
            decided_by: self.decided_by,
            approved_by: self.approved_by.unwrap_or_default(),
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
