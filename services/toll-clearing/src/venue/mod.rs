//! Places that serve ITS on-board units: car parks, and anything with a till.

pub(crate) mod grpc;
pub(crate) mod lane;
pub(crate) mod list;
mod rpc;

use sqlx::{AssertSqlSafe, PgConnection};
use wayside_runtime::{Error, Field, Result, SiteId};

use crate::{network::Network, parking::Prices};

/// The most that the 24 bits of an indication can show.
pub(crate) const MOST_SHOWN_MINOR: i64 = (1 << 23) - 1;

/// A venue, with one version of its terms.
#[derive(sqlx::FromRow)]
pub(crate) struct Venue {
    #[sqlx(rename = "id")]
    pub(crate) terms_id: i32,
    pub(crate) station_id: i32,
    pub(crate) site: String,
    pub(crate) operator: String,
    pub(crate) acquirer: [u8; 8],
    pub(crate) allow_plain_ids: bool,
    pub(crate) longest_stay_s: i64,
    pub(crate) ticket_day_minor: Option<i64>,
    #[sqlx(flatten)]
    pub(crate) prices: Prices,
}

/// Why a vehicle is not let in or out, or a purchase is not paid. `docs/car-parks.md` and `docs/purchases.md` explain each.
#[derive(Clone, Copy, Debug, PartialEq, Eq, sqlx::Type)]
#[sqlx(type_name = "text", rename_all = "snake_case")]
pub(crate) enum Reason {
    UnknownId,
    PlainId,
    VehicleNotActive,
    AccountBlocked,
    NoEntry,
    NoExit,
    TooLong,
    SaidNo,
    NoAnswer,
    Left,
    UnitFailed,
    CardUnusable,
    CardDenied,
    CardExpired,
    TooLittleOnCard,
    NotDebited,
    AlreadyPaid,
    ProviderDeclined,
    Reversed,
    NobodyCame,
    Interrupted,
}

impl Venue {
    const SELECT: &str = "SELECT t.*, s.site FROM venue_terms t JOIN sites s USING (station_id)";

    pub(crate) async fn named(connection: &mut PgConnection, site: &SiteId) -> Result<Self> {
        let select = sqlx::query_as(AssertSqlSafe(format!(
            "{} WHERE site = $1 ORDER BY id DESC LIMIT 1",
            Self::SELECT
        )));
        select
            .bind(site.as_str())
            .fetch_optional(connection)
            .await?
            .ok_or_else(|| Error::NotFound(format!("there is no venue {site}")))
    }

    pub(crate) async fn under_terms(connection: &mut PgConnection, id: i32) -> Result<Self> {
        Ok(sqlx::query_as(AssertSqlSafe(format!("{} WHERE id = $1", Self::SELECT)))
            .bind(id)
            .fetch_one(connection)
            .await?)
    }

    pub(crate) fn require_car_park(&self) -> Result<()> {
        (self.prices.period_s > 0).then_some(()).ok_or_else(|| {
            Error::Precondition(format!(
                "{} is no car park: give it a period and a price",
                self.site
            ))
        })
    }
}

/// An amount that a unit can show.
pub(crate) fn amount(text: &str, field: &str, network: &Network) -> Result<i64> {
    let too_large = || format!("must be at most {}", network.currency.format(MOST_SHOWN_MINOR));
    Some(network.currency.parse(text).field(field)?)
        .filter(|&it| it <= MOST_SHOWN_MINOR)
        .ok_or_else(too_large)
        .field(field)
}

/// The same, in a field that may be left empty.
pub(crate) fn optional_amount(text: &str, field: &str, network: &Network) -> Result<Option<i64>> {
    (!text.is_empty()).then(|| amount(text, field, network)).transpose()
}
