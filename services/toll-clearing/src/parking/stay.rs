//! Beginning and ending a stay. A vehicle that is read twice at a barrier gets the same answer twice.

use jiff::{SignedDuration, Timestamp};
use jiff_sqlx::ToSqlx;
use sqlx::PgConnection;
use uuid::Uuid;
use wayside_runtime::Result;

use super::fee::Usage;
use crate::{
    account,
    ledger::{EntryKind, sale::Sale},
    network::Network,
    venue::{
        MOST_SHOWN_MINOR, Reason, Venue,
        lane::{Customer, Lane},
    },
};

/// For a vehicle whose link was lost before the barrier rose.
const REPEAT: SignedDuration = SignedDuration::from_mins(2);
/// From when staff have closed a stay.
pub(super) const AFTER_CLOSING: SignedDuration = SignedDuration::from_mins(15);
/// The group of an account that gets the disability discount.
const DISABLED: &str = "disabled";

#[derive(sqlx::FromRow)]
pub(super) struct Stay {
    pub(super) id: i64,
    pub(super) station_id: i32,
    terms_id: i32,
    pub(super) vehicle_id: Uuid,
    holder: i64,
    pub(super) state: String,
    pub(super) entered_at: jiff_sqlx::Timestamp,
    pub(super) left_at: Option<jiff_sqlx::Timestamp>,
    may_leave_until: Option<jiff_sqlx::Timestamp>,
    pub(super) is_authenticated: bool,
    free_s: i64,
    off_minor: i64,
    pub(super) amount_minor: Option<i64>,
}

/// Makes all that concerns a vehicle's stays and tickets take turns, until the commit. Returns the time.
pub(super) async fn lock(transaction: &mut PgConnection, vehicle_id: Uuid) -> Result<Timestamp> {
    sqlx::query("SELECT pg_advisory_xact_lock(hashtextextended($1::text, 7))")
        .bind(vehicle_id)
        .execute(&mut *transaction)
        .await?;
    Ok(jiff_sqlx::Timestamp::to_jiff(
        sqlx::query_scalar("SELECT clock_timestamp()").fetch_one(transaction).await?,
    ))
}

/// Returns the fee if the barrier is to rise.
pub(super) async fn pass(
    lane: &Lane,
    customer: &Customer,
    is_entry: bool,
) -> Result<Result<i64, Reason>> {
    let mut transaction = lane.clearing.database.begin().await?;
    let now = lock(&mut transaction, customer.vehicle_id).await?;
    let select = sqlx::query_as(
        "SELECT * FROM stays WHERE (vehicle_id, station_id) = ($1, $2) AND state <> 'refused' ORDER BY id DESC LIMIT 1",
    );
    let last: Option<Stay> = select
        .bind(customer.vehicle_id)
        .bind(lane.venue.station_id)
        .fetch_optional(&mut *transaction)
        .await?;
    // One that was let in on a plain id is let out on it.
    let has_come_in_plain = !is_entry && last.as_ref().is_some_and(|it| !it.is_authenticated);
    let outcome = match (is_entry, last.as_ref().filter(|it| it.state == "parked")) {
        _ if !(customer.is_authenticated || lane.venue.allow_plain_ids || has_come_in_plain) => {
            Err(Reason::PlainId)
        }
        (true, _) if !customer.is_active => Err(Reason::VehicleNotActive),
        (true, Some(stay)) if now.duration_since(stay.entered_at.to_jiff()) < REPEAT => Ok(0),
        (true, _) if !is_in_good_standing(&mut transaction, customer.holder, now).await? => {
            Err(Reason::AccountBlocked)
        }
        (true, parked) => {
            if let Some(stay) = parked {
                give_up(&mut transaction, stay.id, Reason::NoExit).await?;
            }
            insert(&mut transaction, lane, customer, None, now).await.map(|()| Ok(0))?
        }
        (false, Some(stay)) => {
            let_out(&mut transaction, stay, now + REPEAT, customer.is_authenticated).await?;
            match end(&mut transaction, &lane.network, stay, now, false).await? {
                Some(fee) => Ok(fee),
                None => {
                    give_up(&mut transaction, stay.id, Reason::TooLong).await.map(|()| Ok(0))?
                }
            }
        }
        (false, None) => {
            let may_leave =
                |it: &Stay| it.may_leave_until.is_some_and(|until| now < until.to_jiff());
            last.filter(may_leave).map(|it| it.amount_minor.unwrap_or(0)).ok_or(Reason::NoEntry)
        }
    };
    if let Err(reason) = outcome {
        insert(&mut transaction, lane, customer, Some(reason), now).await?;
    }
    transaction.commit().await?;
    Ok(outcome)
}

async fn is_in_good_standing(
    transaction: &mut PgConnection,
    holder: i64,
    now: Timestamp,
) -> Result<bool> {
    let (payer, _) = account::payer_of(transaction, holder, now).await?;
    account::can_pay(transaction, payer, 0).await
}

/// A vehicle that goes on standing at the barrier is recorded as refused once in a while, and not at every try.
async fn insert(
    transaction: &mut PgConnection,
    lane: &Lane,
    customer: &Customer,
    refusal: Option<Reason>,
    now: Timestamp,
) -> Result<()> {
    sqlx::query(
        "INSERT INTO stays (station_id, terms_id, vehicle_id, holder, is_authenticated, reason, state, entered_at)
         SELECT $1, $2, $3, $4, $5, $6, CASE WHEN $6 IS NULL THEN 'parked' ELSE 'refused' END, $7
         WHERE NOT EXISTS (SELECT FROM stays WHERE (station_id, vehicle_id, state, reason) = ($1, $3, 'refused', $6) AND entered_at > $8)",
    )
    .bind(lane.venue.station_id)
    .bind(lane.venue.terms_id)
    .bind(customer.vehicle_id)
    .bind(customer.holder)
    .bind(customer.is_authenticated)
    .bind(refusal)
    .bind(now.to_sqlx())
    .bind((now - REPEAT).to_sqlx())
    .execute(transaction)
    .await?;
    Ok(())
}

pub(super) async fn let_out(
    transaction: &mut PgConnection,
    stay: &Stay,
    until: Timestamp,
    is_authenticated: bool,
) -> Result<()> {
    let update = sqlx::query(
        "UPDATE stays SET may_leave_until = $2, is_authenticated = is_authenticated AND $3 WHERE id = $1",
    );
    update.bind(stay.id).bind(until.to_sqlx()).bind(is_authenticated).execute(transaction).await?;
    Ok(())
}

async fn give_up(transaction: &mut PgConnection, id: i64, reason: Reason) -> Result<()> {
    sqlx::query("UPDATE stays SET state = 'unfinished', reason = $2 WHERE id = $1")
        .bind(id)
        .bind(reason)
        .execute(transaction)
        .await?;
    Ok(())
}

/// Charges the stay and returns its fee, unless it is implausible and staff have not `checked` it.
pub(super) async fn end(
    transaction: &mut PgConnection,
    network: &Network,
    stay: &Stay,
    left_at: Timestamp,
    checked: bool,
) -> Result<Option<i64>> {
    let (venue, entered_at) =
        (Venue::under_terms(transaction, stay.terms_id).await?, stay.entered_at.to_jiff());
    let (payer, terms) = account::payer_of(transaction, stay.holder, entered_at).await?;
    let select = sqlx::query_scalar(
        "SELECT coalesce(ceil(extract(epoch FROM sum(upper(part) - lower(part)))), 0)::bigint
         FROM (SELECT during * tstzrange($4, $5) FROM valid_tickets WHERE (station_id, vehicle_id, holder) = ($1, $2, $3)) _ (part)",
    );
    let select = select
        .bind(stay.station_id)
        .bind(stay.vehicle_id)
        .bind(stay.holder)
        .bind(stay.entered_at)
        .bind(left_at.max(entered_at).to_sqlx());
    let usage = Usage {
        stay_s: left_at.duration_since(entered_at).as_secs().max(0),
        covered_s: select.fetch_one(&mut *transaction).await?,
        free_s: stay.free_s,
        off_minor: stay.off_minor,
        is_disabled: terms.groups.iter().any(|it| it == DISABLED),
    };
    let (amount_minor, working) = venue.prices.fee(usage, &network.currency);
    if !checked
        && (amount_minor > MOST_SHOWN_MINOR
            || usage.stay_s - usage.covered_s > venue.longest_stay_s)
    {
        return Ok(None);
    }
    let sale = Sale {
        kind: EntryKind::Parking,
        payer,
        operator: &venue.operator,
        amount_minor,
        at: left_at,
        description: venue.site.clone(),
    };
    let sale_id = sale.post(transaction, network).await?;
    let update = sqlx::query(
        "UPDATE stays SET state = 'ended', left_at = $2, amount_minor = $3, working = $4, sale_id = $5 WHERE id = $1",
    );
    update
        .bind(stay.id)
        .bind(left_at.to_sqlx())
        .bind(amount_minor)
        .bind(working)
        .bind(sale_id)
        .execute(transaction)
        .await?;
    Ok(Some(amount_minor))
}
