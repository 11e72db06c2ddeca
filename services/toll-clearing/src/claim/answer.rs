//! Answering another operator's claims. Anyone can reach this port, so nothing is done for a
//! batch until it is proven whose it is.

use std::collections::{HashMap, HashSet};

use jiff::{Timestamp, tz::TimeZone};
use prost::Message;
use sqlx::PgConnection;
use wayside_proto::{
    passage::Passage,
    time,
    toll_clearing::v1::{self as wire, ClaimVerdict, HoldReason},
};
use wayside_rating::HOME;
use wayside_runtime::{Error, Field, Result, SiteId, database::column, error::row_id};

use super::{MAX_CLAIMS, MAX_PASSAGES, labelled};
use crate::{
    Clearing,
    account::TermsBook,
    judge::{self, Case, Device, Judge},
    ledger::{self, AccountKind, Chart, Entry, EntryKind, Lines},
    network::{self, Network},
    settlement::{self, party::Party},
};

/// Held while claims are judged, so that no passage gets into two. The number is arbitrary.
const CLAIM_LOCK: i64 = 0x5741_5953_4944_4506;

type Judged = (Passage, Result<Device, HoldReason>);

pub(crate) async fn answer(
    clearing: &Clearing,
    request: wire::SubmitClaimsRequest,
) -> Result<wire::SubmitClaimsResponse> {
    let mut parties = settlement::party::all(&clearing.database).await?.into_iter();
    let party = parties.find(|it| it.public_key.as_ref() == Some(&request.public_key));
    let party = party.filter(|_| {
        settlement::is_signed(&labelled(&request.batch), &request.signature, &request.public_key)
    });
    let party = party.ok_or_else(|| {
        Error::Denied("the batch is not signed with the key of a party that may claim here".into())
    })?;
    let batch =
        wire::ClaimBatch::decode(&*request.batch).map_err(|_| "is malformed").field("batch")?;
    let passages = batch
        .claims
        .iter()
        .flat_map(|it| &it.passages)
        .map(Passage::try_from)
        .collect::<Result<Vec<_>, _>>()
        .field("passages")?;
    if batch.claims.len() > MAX_CLAIMS || passages.len() > MAX_PASSAGES {
        return Err(Error::invalid(
            "claims",
            format!("must be at most {MAX_CLAIMS}, with {MAX_PASSAGES} passages"),
        ));
    }
    let time_zone =
        TimeZone::get(&batch.time_zone).map_err(|_| "is not an IANA zone").field("time_zone")?;

    let mut transaction = clearing.database.begin().await?;
    let select =
        sqlx::query_scalar("SELECT whole_at > now() - interval '1 minute' FROM device_feed_cursor");
    if !select.fetch_one(&mut *transaction).await? {
        return Err(Error::Unavailable("the register cannot be read".into()));
    }
    let judge = Judge {
        time_zone,
        oldest_billable: clearing.policy.oldest_billable,
        now: Timestamp::now(),
    };
    let devices = judge::store::devices(&mut transaction, &passages).await?;
    let case =
        |(&passage, device)| Case { passage, received_at: judge.now, device, waived: Vec::new() };
    let cases = Vec::from_iter(passages.iter().zip(devices).map(case));
    let tacs = judge::verify_tacs(clearing, &cases).await?;
    let judged = Vec::from_iter(
        cases.iter().zip(tacs).map(|(case, tac)| (case.passage, judge.decide(case, tac))),
    );

    sqlx::query("SELECT pg_advisory_xact_lock($1)")
        .bind(CLAIM_LOCK)
        .execute(&mut *transaction)
        .await?;
    let holders = Vec::from_iter(judged.iter().filter_map(|(_, it)| Some(it.ok()?.account_id)));
    let desk = Desk {
        party,
        network: network::store::founded(&mut *transaction).await?,
        chart: ledger::store::chart(&mut transaction).await?,
        terms: TermsBook::load(&mut transaction, holders).await?,
    };
    let (mut verdicts, mut rest) = (Vec::new(), &judged[..]);
    for claim in &batch.claims {
        let own;
        (own, rest) = rest.split_at(claim.passages.len());
        verdicts.push(desk.decide(&mut transaction, claim, own).await?);
    }
    transaction.commit().await?;
    clearing.wakes.standing.notify_one();
    Ok(wire::SubmitClaimsResponse { verdicts })
}

struct Desk {
    party: Party,
    network: Network,
    chart: Chart,
    terms: TermsBook,
}

#[derive(sqlx::FromRow)]
struct Accepted {
    id: i64,
    revision: i32,
    payer: i64,
    posted: String,
}

impl Desk {
    async fn decide(
        &self,
        transaction: &mut PgConnection,
        claim: &wire::Claim,
        judged: &[Judged],
    ) -> Result<ClaimVerdict> {
        let (trip_id, revision) =
            (row_id(claim.trip_id, "trip_id")?, i32::try_from(claim.revision).field("revision")?);
        let select = sqlx::query_as(
            "SELECT id, revision, payer, posted::text FROM claims WHERE (party, trip_id) = ($1, $2)",
        );
        let before: Option<Accepted> =
            select.bind(&self.party.name).bind(trip_id).fetch_optional(&mut *transaction).await?;
        if before.as_ref().is_some_and(|it| it.revision >= revision) {
            return Ok(ClaimVerdict::default());
        }
        let signed = column(judged, |(it, _)| {
            [&it.proof.obu.to_bytes()[..], &it.proof.transaction.encode()].concat()
        });
        let select =
            sqlx::query_as("SELECT signed, claim_id FROM claimed_passages WHERE signed = ANY($1)");
        let claimed = HashMap::<Vec<u8>, i64>::from_iter(
            select.bind(&signed).fetch_all(&mut *transaction).await?,
        );
        // What has been accepted once stays so, or a refund could be refused as too old.
        let reasons = judged.iter().zip(&signed).map(|((_, it), signed)| {
            it.err().filter(|_| !claimed.contains_key(signed)).unwrap_or_default()
        });
        let passages = Vec::from_iter(reasons.map(i32::from));
        if passages.iter().any(|&it| it != 0) {
            return Ok(ClaimVerdict {
                dispute: "the issuer refuses some of its passages".into(),
                passages,
            });
        }
        let is_twice = HashSet::<_>::from_iter(&signed).len() < signed.len()
            || claimed.values().any(|&id| Some(id) != before.as_ref().map(|it| it.id));
        let amount = match self.amount(claim, judged) {
            Ok(amount) if !is_twice => amount,
            other => {
                return Ok(ClaimVerdict {
                    dispute: other.err().unwrap_or("a passage has been claimed before".into()),
                    passages: Vec::new(),
                });
            }
        };

        let first = judged.first().and_then(|(passage, it)| {
            Some(self.terms.payer(it.ok()?.account_id, passage.passed_at).0)
        });
        // Taking back what was never accepted is still recorded, so that a late copy of it is not.
        let payer = before.as_ref().map(|it| it.payer).filter(|&it| it != 0).or(first).unwrap_or(0);
        let posted: Lines = serde_json::from_str(before.as_ref().map_or("{}", |it| &it.posted))
            .map_err(Error::internal)?;
        let (revenue, fees) = (
            self.chart.account(AccountKind::Revenue, &self.party.name)?,
            self.chart.account(AccountKind::Fees, HOME)?,
        );
        let due = Lines::from_iter(
            [(payer, amount), (revenue, claim.fee_minor - amount), (fees, -claim.fee_minor)]
                .into_iter()
                .filter(|_| payer != 0),
        );
        let upsert = sqlx::query_scalar(
            "INSERT INTO claims (party, trip_id, revision, payer, posted, claim) VALUES ($1, $2, $3, $4, $5::jsonb, $6)
             ON CONFLICT (party, trip_id) DO UPDATE SET (revision, payer, posted, claim) = ($3, $4, excluded.posted, $6) RETURNING id",
        );
        let upsert = upsert
            .bind(&self.party.name)
            .bind(trip_id)
            .bind(revision)
            .bind(payer)
            .bind(serde_json::to_string(&due).map_err(Error::internal)?);
        let id: i64 = upsert.bind(claim.encode_to_vec()).fetch_one(&mut *transaction).await?;
        sqlx::query("DELETE FROM claimed_passages WHERE claim_id = $1")
            .bind(id)
            .execute(&mut *transaction)
            .await?;
        sqlx::query("INSERT INTO claimed_passages SELECT unnest($2), $1")
            .bind(id)
            .bind(signed)
            .execute(&mut *transaction)
            .await?;

        let [first_site, last_site]: [Result<SiteId>; 2] = [
            claim.first_site.parse().field("first_site"),
            claim.last_site.parse().field("last_site"),
        ];
        let entry = Entry {
            kind: EntryKind::Claim,
            payer,
            effective_at: judged.first().map_or(
                time::from_wire(claim.started_at).field("started_at")?.min(Timestamp::now()),
                |(it, _)| it.passed_at,
            ),
            claim_id: Some(id),
            revision: Some(revision),
            description: format!(
                "{} on {}",
                ledger::route(first_site?.as_str(), last_site?.as_str()),
                self.party.name
            ),
            ..Entry::default()
        };
        let entry = ledger::difference(&posted, &due, payer).map(|lines| Entry { lines, ..entry });
        ledger::store::post(transaction, &self.network.time_zone, entry.as_slice()).await?;
        Ok(ClaimVerdict::default())
    }

    /// What is claimed, or why it is disputed.
    fn amount(&self, claim: &wire::Claim, judged: &[Judged]) -> Result<i64, String> {
        let currency = &self.network.currency;
        let money = claim.amount.as_ref().filter(|it| **it == currency.money(it.amount_minor));
        let amount =
            money.ok_or(format!("the issuer's accounts are in {}", currency.code))?.amount_minor;
        let signed: i64 =
            judged.iter().map(|(it, _)| i64::from(it.proof.transaction.amount_minor)).sum();
        let most = signed * i64::from(self.party.claim_percent) / 100;
        if !judged.windows(2).all(|pair| pair[0].0.proof.obu == pair[1].0.proof.obu) {
            Err("its passages are not of one OBU".into())
        } else if !(0..=amount).contains(&claim.fee_minor) {
            Err("its fee is negative, or more than its amount".into())
        } else if amount > most {
            Err(format!(
                "the OBU signed {}, and so at most {} may be claimed",
                currency.format(signed),
                currency.format(most)
            ))
        } else {
            Ok(amount)
        }
    }
}
