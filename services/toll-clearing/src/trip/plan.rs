//! What a vehicle's trips should be, and what their accounts should hold. These are the rules alone.

use std::collections::HashMap;

use anyhow::Context;
use aws_lc_rs::digest::{SHA256, digest};
use jiff::Timestamp;
use uuid::Uuid;
use wayside_proto::toll_clearing::v1::{HoldReason, TripState};
use wayside_rating::{DayUsage, Doubt, HOME, Passage, Payer, Rating, Tariffs, Trip};

use super::{Row, ruling::Rulings};
use crate::{
    account::TermsBook,
    ledger::{AccountKind, Chart, Lines},
};

/// All that is known of one vehicle from a time on, which no trip spans.
#[derive(Default)]
pub(crate) struct Dossier {
    pub(crate) passages: Vec<Passage>,
    pub(crate) trips: Vec<Row>,
    /// Those before that time that may be of the same day.
    pub(crate) earlier: Vec<Row>,
    pub(crate) rulings: Rulings,
    pub(crate) is_forced: bool,
}

pub(crate) struct Books {
    pub(crate) tariffs: Tariffs,
    pub(crate) chart: Chart,
    pub(crate) terms: TermsBook,
    pub(crate) now: Timestamp,
}

pub(crate) struct Planned {
    pub(crate) before: Row,
    /// Its state is as if the ledger had `due` already.
    pub(crate) row: Row,
    /// As JSON, if the revision is new and it is not replaced.
    pub(crate) rating: Option<String>,
    pub(crate) due: Lines,
}

#[derive(Default)]
pub(crate) struct Plan {
    pub(crate) trips: Vec<Planned>,
    /// Each trip that is still under way: when it began, and when it will be over.
    pub(crate) under_way: Vec<(Timestamp, Timestamp)>,
}

impl Books {
    pub(crate) fn plan(&self, vehicle_id: Uuid, mut dossier: Dossier) -> anyhow::Result<Plan> {
        let trips = self.tariffs.join(dossier.passages);
        let payers = Vec::from_iter(
            trips.iter().map(|it| self.terms.payer(it.billed().holder, it.started_at())),
        );
        let ids = trips
            .iter()
            .enumerate()
            .flat_map(|(index, it)| it.reads.iter().map(move |read| (read.passage.id, index)));
        let index_of = HashMap::<_, _>::from_iter(ids);

        // A stored trip lives on in the one that has its first passage. Of several, the oldest does.
        let (mut plan, mut kept, mut stored) =
            (Plan::default(), HashMap::<_, (Row, Row)>::new(), dossier.trips);
        stored.sort_by_key(|row| row.id);
        for row in stored {
            let mut dispute = row.dispute.clone();
            let index = row.passage_ids.iter().find_map(|id| index_of.get(id)).copied();
            match index
                .filter(|&it| (trips[it].billed().holder, payers[it].0) == (row.holder, row.payer))
            {
                Some(index) if let Some((_, heir)) = kept.get_mut(&index) => {
                    heir.dispute = dispute.take().or(heir.dispute.take())
                }
                Some(index) => {
                    kept.insert(index, (row.clone(), row));
                    continue;
                }
                None => {}
            }
            plan.trips.push(replaced(row, dispute));
        }

        let mut days = HashMap::<_, DayUsage>::new();
        for row in &dossier.earlier {
            let usage =
                DayUsage { distance_m: row.day_distance_m, charged_minor: row.day_charged_minor };
            days.entry((row.holder, self.tariffs.day_of(row.started_at))).or_default().add(usage);
        }
        for (index, (trip, (payer_id, payer))) in trips.iter().zip(&payers).enumerate() {
            let holder = trip.billed().holder;
            let new =
                || (Row::default(), Row { vehicle_id, holder, payer: *payer_id, ..Row::default() });
            let (before, row) = kept.remove(&index).unwrap_or_else(new);
            let day = days.entry((holder, self.tariffs.day_of(trip.started_at()))).or_default();
            let planned = self.rate(trip, payer, day, &mut dossier.rulings, before, row)?;
            let Row { id, started_at, open_until, .. } = planned.row;
            if trip.is_over || open_until <= self.now || dossier.is_forced || id != 0 {
                plan.trips.push(planned);
            } else {
                plan.under_way.push((started_at, open_until));
            }
        }
        Ok(plan)
    }

    fn rate(
        &self,
        trip: &Trip,
        payer: &Payer,
        day: &mut DayUsage,
        rulings: &mut Rulings,
        before: Row,
        mut row: Row,
    ) -> anyhow::Result<Planned> {
        let passage_ids = Vec::from_iter(trip.reads.iter().map(|read| read.passage.id));
        let mut decided = rulings.on(&passage_ids);
        let mut rating =
            self.tariffs.price(trip, decided.class().unwrap_or(trip.billed().class), payer, *day);
        let (usage, [refunded, written_off]) =
            (rating.usage(), decided.draw(rating.amount_minor, row.payer));
        rating.change("refunded", -refunded);
        let mut doubts =
            rating.doubts.iter().map(|(doubt, detail)| (reason(*doubt), detail.clone()));
        let hold = doubts.find(|(reason, _)| {
            !decided.releases(*reason, rating.amount_minor) && !decided.is_forgiven()
        });
        let is_payable = hold.is_none() && !decided.is_forgiven();
        let usage = if is_payable { usage } else { DayUsage::default() };
        day.add(usage);

        let (due, fee_minor) = if is_payable {
            self.lines(&rating, row.payer, written_off)?
        } else {
            Default::default()
        };
        let json = serde_json::to_string(&rating)?;
        let hash = digest(&SHA256, format!("{json} {is_payable} {written_off}").as_bytes());
        let digest = i64::from_be_bytes(std::array::from_fn(|i| hash.as_ref()[i]));
        let is_revised = digest != row.digest;
        let mut counted = trip
            .reads
            .iter()
            .filter(|read| !read.treatment.is_dropped())
            .map(|read| read.site.to_string());
        let first_site = counted.next().context("a trip has no passage that counts")?;
        row.state = match hold {
            Some(_) => TripState::Held,
            None if is_payable => TripState::Charged,
            None => TripState::WrittenOff,
        };
        let (hold_reason, detail) = hold.unzip();
        let row = Row {
            hold_reason,
            detail: detail.unwrap_or_default(),
            started_at: trip.started_at(),
            ended_at: trip.ended_at(),
            open_until: trip.open_until(&self.tariffs),
            last_site: counted.next_back().unwrap_or(first_site.clone()),
            first_site,
            passage_ids,
            dropped_ids: trip
                .reads
                .iter()
                .filter(|read| read.treatment.is_dropped())
                .map(|read| read.passage.id)
                .collect(),
            tariff_version: rating.tariff_version,
            list_minor: rating.list_minor(),
            amount_minor: rating.amount_minor,
            fee_minor,
            day_distance_m: usage.distance_m,
            day_charged_minor: usage.charged_minor,
            revision: row.revision + i32::from(is_revised),
            digest,
            ..row
        };
        Ok(Planned { before, row, rating: is_revised.then_some(json), due })
    }

    /// With the issuer's fee. The payer has a line even for nothing, so that a free trip is on the statement.
    fn lines(&self, rating: &Rating, payer: i64, written_off: i64) -> anyhow::Result<(Lines, i64)> {
        let (fee, shares) = rating.shares();
        let issuer = self.chart.issuer_of(payer).unwrap_or(HOME);
        let others =
            [(AccountKind::WriteOff, HOME, written_off), (AccountKind::Fees, issuer, -fee)];
        let earned =
            shares.into_iter().map(|(operator, share)| (AccountKind::Revenue, operator, -share));
        let mut lines = Lines::from([(payer, rating.amount_minor - written_off)]);
        for (kind, owner, amount) in others.into_iter().chain(earned).filter(|line| line.2 != 0) {
            lines.insert(self.chart.account(kind, owner)?, amount);
        }
        Ok((lines, fee))
    }
}

/// A dispute that no other trip takes over stays in the queue.
fn replaced(before: Row, dispute: Option<String>) -> Planned {
    let Row {
        id, vehicle_id, holder, payer, started_at, ended_at, open_until, tariff_version, ..
    } = before;
    let row = Row {
        id,
        vehicle_id,
        holder,
        payer,
        started_at,
        ended_at,
        open_until,
        tariff_version,
        state: TripState::Replaced,
        dispute,
        first_site: before.first_site.clone(),
        last_site: before.last_site.clone(),
        revision: before.revision + i32::from(before.state != TripState::Replaced),
        posted: before.posted.clone(),
        claim: before.claim.clone(),
        ..Row::default()
    };
    Planned { before, row, rating: None, due: Lines::new() }
}

fn reason(doubt: Doubt) -> HoldReason {
    match doubt {
        Doubt::NoPrice => HoldReason::NoPrice,
        Doubt::ImpossibleSpeed => HoldReason::ImpossibleSpeed,
        Doubt::OverCeiling => HoldReason::OverCeiling,
    }
}
