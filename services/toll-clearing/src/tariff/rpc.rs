use std::time::Duration;

use jiff::Timestamp;
use sqlx::{PgConnection, PgPool};
use wayside_proto::{time, toll_clearing::v1 as wire};
use wayside_runtime::{Error, Field, Result, error::optional};

use super::{default_start, digest, file, sites_of, store};
use crate::network::{self, Network};

pub(crate) async fn import(
    database: &PgPool,
    notice: Duration,
    request: wire::ImportTariffRequest,
) -> Result<wire::ImportTariffResponse> {
    let asked_start = request
        .effective_at
        .map(|it| time::from_wire(Some(it)))
        .transpose()
        .field("effective_at")?;
    let mut transaction = database.begin().await?;
    store::lock(&mut transaction).await?;
    let (network, is_first) = fix_network(&mut transaction, &request).await?;
    let encoding: Option<String> = optional(&request.encoding, "encoding")?;
    let read = tokio::task::spawn_blocking(move || {
        file::read(&request.file, encoding.as_deref(), network.decimals)
    });
    let file = read.await.map_err(Error::internal)?.field("file")?;
    let sites = sites_of(&file.sites);
    network::store::upsert_sites(&mut transaction, &sites).await?;

    let earliest = default_start(Timestamp::now(), (!is_first).then_some(notice))?;
    let start = asked_start.unwrap_or(earliest);
    let digest = digest(&file.sites);
    // Prices asked for at a time to come are published even if they are in force then,
    // since a later import may put others in between.
    let is_scheduled = asked_start.is_some_and(|start| start >= earliest);
    let same = store::in_force(&mut transaction, start).await?.filter(|tariff| {
        tariff.digest == digest
            && (!is_scheduled
                || tariff.effective_at.to_jiff().as_microsecond() == start.as_microsecond())
    });
    let published = same.is_none();
    let tariff = match same {
        Some(tariff) => tariff,
        None if is_first || start >= earliest => {
            store::publish(&mut transaction, start, &digest, &file.sites).await?
        }
        None => {
            let problem =
                format!("must be {earliest} or later, so that gateways have the tariff in time");
            return Err(Error::invalid("effective_at", problem));
        }
    };
    let sites: u32 = sites.len().try_into().map_err(Error::internal)?;
    let known = u32::try_from(network::store::count_sites(&mut transaction).await?)
        .map_err(Error::internal)?;
    if published {
        network::store::revise(&mut transaction).await?;
    }
    transaction.commit().await?;
    tracing::info!(version = tariff.version, published, "imported a tariff");
    Ok(wire::ImportTariffResponse {
        version: tariff.version.unsigned_abs(),
        effective_at: Some(time::to_wire(tariff.effective_at.to_jiff())),
        sites,
        sites_left_out: known.saturating_sub(sites),
        published,
        encoding: file.encoding.into(),
    })
}

/// The network, and whether this import is the one that founds it.
async fn fix_network(
    transaction: &mut PgConnection,
    request: &wire::ImportTariffRequest,
) -> Result<(Network, bool)> {
    let Some(network) = network::store::network(&mut *transaction).await? else {
        let network = Network::new(&request.currency, &request.time_zone)?;
        network::store::insert_network(transaction, &network).await?;
        return Ok((network, true));
    };
    for (field, given, fixed) in [
        ("currency", &request.currency, network.currency.as_str()),
        ("time_zone", &request.time_zone, network.zone_name()),
    ] {
        if !given.is_empty() && !given.eq_ignore_ascii_case(fixed) {
            return Err(Error::invalid(
                field,
                format!("is {fixed} for this network, and cannot change"),
            ));
        }
    }
    Ok((network, false))
}
