//! How clearing and a gateway agree that they hold the same tariff.

use std::collections::BTreeMap;

use aws_lc_rs::digest::{Context, SHA256};

use crate::toll_clearing::v1::GetRoadsideTariffResponse;

impl GetRoadsideTariffResponse {
    /// Over lines of text and not the encoded message, so that a later field cannot change it.
    pub fn compute_digest(&self) -> Vec<u8> {
        let mut hash = Context::new(&SHA256);
        let mut line = |text: String| hash.update(format!("{text}\n").as_bytes());
        line(format!("zone {}", self.time_zone));
        for site in &self.sites {
            line(format!("site {} {}", site.site, site.station_id));
            for tariff in &site.tariffs {
                let start = tariff.effective_at.unwrap_or_default();
                line(format!("tariff {} {} {}", tariff.version, start.seconds, start.nanos));
                let fares = tariff.fares.iter().map(|(&entry, fare)| (entry, &fare.amounts_minor));
                let prices: BTreeMap<_, _> = fares.chain([(0, &tariff.amounts_minor)]).collect();
                for (entry, amounts) in prices {
                    for (class, amount) in amounts {
                        line(format!("price {entry} {class} {amount}"));
                    }
                }
            }
        }
        hash.finish().as_ref().to_vec()
    }
}
