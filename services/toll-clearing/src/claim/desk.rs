//! Accepting or disputing one claim, whose passages have been judged.

use std::collections::{HashMap, HashSet};

use jiff_sqlx::ToSqlx;
use prost::Message;
use sqlx::PgConnection;
use wayside_proto::{
    passage::Passage,
    toll_clearing::v1::{self as wire, ClaimVerdict, HoldReason},
};
use wayside_rating::HOME;
use wayside_runtime::{Error, Field, Result, SiteId, database::column, error::row_id};

use crate::{
    account::TermsBook,
    judge::{Device, true_time},
    ledger::{self, AccountKind, Chart, Entry, EntryKind, Lines},
    network::Network,
    settlement::party::Party,
};

type Judged = (Passage, Result<Device, HoldReason>);

pub(super) struct Desk {
    pub(super) party: Party,
    pub(super) network: Network,
    pub(super) chart: Chart,
    pub(super) terms: TermsBook,
}

/// A row of `claims`.
#[derive(sqlx::FromRow)]
struct Accepted {
    id: i64,
    revision: i32,
    obu: Option<Vec<u8>>,
    payer: Option<i64>,
    effective_at: Option<jiff_sqlx::Timestamp>,
    posted: String,
    claim: Vec<u8>,
}

impl Desk {
    pub(super) async fn decide(
        &self,
        transaction: &mut PgConnection,
        claim: &wire::Claim,
        judged: &[Judged],
    ) -> Result<ClaimVerdict> {
        let disputed = |why: &str| Ok(ClaimVerdict { dispute: why.into(), passages: Vec::new() });
        let select = sqlx::query_as(
            "SELECT id, revision, obu, payer, effective_at, posted::text, claim FROM claims WHERE (party, trip_id) = ($1, $2)",
        );
        let select = select.bind(&self.party.name).bind(row_id(claim.trip_id, "trip_id")?);
        let before: Option<Accepted> = select.fetch_optional(&mut *transaction).await?;
        let obus = judged.iter().map(|(it, _)| it.proof.obu.to_bytes().to_vec());
        if HashSet::<_>::from_iter(obus.chain(before.as_ref().and_then(|it| it.obu.clone()))).len()
            > 1
        {
            return disputed(
                "its passages, and those claimed for that trip before, are not of one OBU",
            );
        }
        let revision = i32::try_from(claim.revision).field("revision")?;
        match &before {
            Some(it) if it.claim.is_empty() => {
                return disputed("that trip is too old to be revised");
            }
            Some(it) if it.revision == revision && it.claim != claim.encode_to_vec() => {
                return disputed("that revision has been claimed with other content");
            }
            Some(it) if it.revision >= revision => return Ok(ClaimVerdict::default()),
            _ => {}
        }

        let (signings, owners) = owners(transaction, judged).await?;
        let is_ours =
            |signing| before.as_ref().is_some_and(|it| owners.get(signing) == Some(&Some(it.id)));
        // What has been accepted once stays so, or a refund could be refused as too old.
        let reasons = judged
            .iter()
            .zip(&signings)
            .map(|((_, it), signing)| it.err().filter(|_| !is_ours(signing)));
        let passages = Vec::from_iter(reasons.map(|it| i32::from(it.unwrap_or_default())));
        if passages.iter().any(|&it| it != 0) {
            return Ok(ClaimVerdict {
                dispute: "the issuer refuses some of its passages".into(),
                passages,
            });
        }
        if HashSet::<_>::from_iter(&signings).len() < signings.len() || !owners.keys().all(is_ours)
        {
            return disputed("a passage has been claimed or charged before");
        }
        match self.amount(claim, judged) {
            Ok(amount) => self.accept(transaction, (claim, amount), judged, before).await?,
            Err(why) => return disputed(&why),
        }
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
        if !(0..=amount).contains(&claim.fee_minor) {
            Err("its fee is negative, or more than its amount".into())
        } else if amount > most {
            let [signed, most] = [signed, most].map(|it| currency.format(it));
            Err(format!("the OBU signed {signed}, and so at most {most} may be claimed"))
        } else if currency.parse(&self.party.claim_ceiling).is_ok_and(|ceiling| amount > ceiling) {
            Err(format!("at most {} may be claimed for a trip", self.party.claim_ceiling))
        } else {
            Ok(amount)
        }
    }

    /// Taking back what was never accepted is recorded too, so that a late copy of that is not.
    async fn accept(
        &self,
        transaction: &mut PgConnection,
        (claim, amount): (&wire::Claim, i64),
        judged: &[Judged],
        before: Option<Accepted>,
    ) -> Result<()> {
        // Later revisions keep the day, or a reversal could be dated away from what it reverses.
        let billed = before
            .as_ref()
            .and_then(|it| Some((it.payer?, it.effective_at?.to_jiff())))
            .or_else(|| {
                let (passage, device) = judged.first()?;
                Some((
                    self.terms.payer(device.ok()?.account_id, true_time(passage)).0,
                    true_time(passage),
                ))
            });
        let earned = [
            (self.chart.account(AccountKind::Revenue, &self.party.name)?, claim.fee_minor - amount),
            (self.chart.account(AccountKind::Fees, HOME)?, -claim.fee_minor),
        ];
        let due = Lines::from_iter(
            billed.iter().flat_map(|&(payer, _)| earned.into_iter().chain([(payer, amount)])),
        );
        let id: i64 = sqlx::query_scalar(
            "INSERT INTO claims AS c (party, trip_id, revision, obu, payer, effective_at, posted, claim, vehicle_id)
             VALUES ($1, $2, $3, $4, $5, $6, $7::jsonb, $8, $9) ON CONFLICT (party, trip_id) DO UPDATE
             SET (revision, obu, payer, effective_at, posted, claim, vehicle_id)
               = ($3, coalesce(c.obu, $4), $5, $6, excluded.posted, $8, coalesce(c.vehicle_id, $9))
             RETURNING id",
        )
        .bind(&self.party.name)
        .bind(claim.trip_id.cast_signed())
        .bind(claim.revision.cast_signed())
        .bind(judged.first().map(|(it, _)| it.proof.obu.to_bytes()))
        .bind(billed.map(|(payer, _)| payer))
        .bind(billed.map(|(_, time)| time.to_sqlx()))
        .bind(serde_json::to_string(&due).map_err(Error::internal)?)
        .bind(claim.encode_to_vec())
        .bind(judged.first().and_then(|(_, device)| Some(device.ok()?.vehicle_id)))
        .fetch_one(&mut *transaction)
        .await?;
        sqlx::query("DELETE FROM claimed_passages WHERE claim_id = $1")
            .bind(id)
            .execute(&mut *transaction)
            .await?;
        let insert = sqlx::query("INSERT INTO claimed_passages SELECT unnest($2), $1").bind(id);
        insert.bind(column(judged, |(it, _)| signing(it))).execute(&mut *transaction).await?;

        let Some((payer, effective_at)) = billed else { return Ok(()) };
        let first_site: SiteId = claim.first_site.parse().field("first_site")?;
        let last_site: SiteId = claim.last_site.parse().field("last_site")?;
        let posted = serde_json::from_str(before.as_ref().map_or("{}", |it| &it.posted))
            .map_err(Error::internal)?;
        let entry = ledger::difference(&posted, &due, payer).map(|lines| Entry {
            kind: EntryKind::Claim,
            payer,
            effective_at,
            claim_id: Some(id),
            revision: Some(claim.revision.cast_signed()),
            description: format!(
                "{} on {}",
                ledger::route(first_site.as_str(), last_site.as_str()),
                self.party.name
            ),
            lines,
            ..Entry::default()
        });
        ledger::store::post(transaction, &self.network.time_zone, entry.as_slice()).await.map(drop)
    }
}

/// As the SQL function `signing_of` gives it.
fn signing(passage: &Passage) -> Vec<u8> {
    let signed = &passage.proof.transaction;
    let numbers = [signed.terminal_serial, signed.station.into(), signed.amount_minor];
    let numbers = numbers.map(|it| i64::from(it).to_be_bytes());
    [&passage.proof.obu.to_bytes()[..], &signed.terminal.0, &signed.time.0, numbers.as_flattened()]
        .concat()
}

/// Each passage's signing, and for those that are taken, by which claim. Without one, it is of our own road.
async fn owners(
    transaction: &mut PgConnection,
    judged: &[Judged],
) -> Result<(Vec<Vec<u8>>, HashMap<Vec<u8>, Option<i64>>)> {
    let signings = column(judged, |(it, _)| signing(it));
    let select = sqlx::query_as(
        "SELECT signing, claim_id FROM claimed_passages WHERE signing = ANY($1)
         UNION ALL SELECT signing, NULL FROM unnest($1, $2, $3) AS _ (signing, terminal_id, terminal_serial)
         JOIN passages p USING (terminal_id, terminal_serial) JOIN accepted ON passage_id = id WHERE signing_of(p) = signing",
    );
    let select = select
        .bind(&signings)
        .bind(column(judged, |(it, _)| it.proof.transaction.terminal.0))
        .bind(column(judged, |(it, _)| i64::from(it.proof.transaction.terminal_serial)));
    let owners = HashMap::from_iter(select.fetch_all(transaction).await?);
    Ok((signings, owners))
}
