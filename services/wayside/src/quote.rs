//! `wayside quote`: the prices that clearing would give, from files alone.

use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow, bail, ensure};
use clap::ArgGroup;
use jiff::{Timestamp, tz::TimeZone};
use serde_json::{Value, json};
use wayside_etc::VehicleClass;
use wayside_rating::{
    Currency, DayUsage, Passage, Payer, Rating, Rules, Stage, Tariff, Tariffs, file, recorded,
};
use wayside_runtime::SiteId;

use crate::{
    print,
    staff::{output, read_import, read_text},
};

#[derive(clap::Args)]
#[command(group(ArgGroup::new("what").args(["trips", "class"]).required(true)))]
pub(crate) struct Options {
    /// A table of sites and prices, as `wayside tariffs import` takes it
    #[arg(long, value_name = "FILE")]
    network: PathBuf,
    /// A file of rules, in TOML
    #[arg(long, value_name = "FILE")]
    rules: Option<PathBuf>,
    /// Recorded trips, in the Taiwan Freeway Bureau's M06A layout. Each row is another vehicle
    #[arg(long, value_name = "FILE")]
    trips: Option<PathBuf>,
    /// For one fare: a class of the table or of the register
    #[arg(long, requires_all = ["entry", "exit"])]
    class: Option<String>,
    /// For one fare: where the vehicle enters
    #[arg(long, value_name = "SITE", requires = "class", conflicts_with = "trips")]
    entry: Option<SiteId>,
    /// For one fare: where it leaves
    #[arg(long, value_name = "SITE", requires = "class", conflicts_with = "trips")]
    exit: Option<SiteId>,
    /// For one fare: when it leaves, such as 2027-01-01T08:00:00+08:00; now if left out
    #[arg(long, value_name = "TIME", conflicts_with = "trips")]
    at: Option<Timestamp>,
    /// Whether the account is prepaid, for the rules
    #[arg(long)]
    prepaid: bool,
    /// The account's groups, for the rules
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    groups: Vec<String>,
    /// An ISO 4217 code. Without it, amounts have two decimals
    #[arg(long, value_name = "CODE")]
    currency: Option<Currency>,
    /// The zone of the trips' times and of the rules' bands
    #[arg(long, value_name = "ZONE", value_parser = TimeZone::get, default_value = "Asia/Taipei")]
    time_zone: TimeZone,
    /// Such as gb18030 or big5, if the table's is not found by itself
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,
    /// Print only JSON
    #[arg(long)]
    json: bool,
}

impl Options {
    pub(crate) fn run(self) -> anyhow::Result<()> {
        let currency =
            self.currency.clone().unwrap_or(Currency { code: String::new(), decimals: 2 });
        let rules = self.rules.as_deref().map(|path| {
            Rules::parse(&read_text(path)?, currency.decimals)
                .map_err(|problem| anyhow!("in {}: {problem}", path.display()))
        });
        let (bytes, rules) = (read_import(&self.network)?, rules.transpose()?.unwrap_or_default());
        let file = file::read(&bytes, self.encoding.as_deref(), currency.decimals, rules)
            .with_context(|| format!("in {}", self.network.display()))?;
        let tariffs = Tariffs::only(currency, self.time_zone.clone(), file.tariff);
        let payer = Payer { is_prepaid: self.prepaid, groups: self.groups.clone() };
        let quoter =
            Quoter { tariff: &tariffs.at(Timestamp::UNIX_EPOCH).tariff, tariffs: &tariffs, payer };
        let mut quote = match (&self.trips, &self.class, &self.entry, &self.exit) {
            (Some(path), ..) => {
                quoter.trips(path).with_context(|| format!("in {}", path.display()))?
            }
            (_, Some(class), Some(entry), Some(exit)) => {
                quoter.fare(class.trim(), entry, exit, &self)?
            }
            _ => bail!("give --trips, or --class with --entry and --exit"),
        };
        quote["currency"] = self.currency.map(|it| it.code).into();
        let trips = [
            "line",
            "class",
            "started_at",
            "first_site",
            "last_site",
            "passages",
            "list_amount",
            "amount",
            "held",
        ];
        print(if self.json {
            format!("{quote:#}")
        } else {
            output::with_tables(&quote, &[("trips", &trips), ("rules", &["rule", "change"])])
        })
    }
}

struct Quoter<'a> {
    tariffs: &'a Tariffs,
    tariff: &'a Tariff,
    payer: Payer,
}

impl Quoter<'_> {
    /// A trip that would be held is in neither total.
    fn trips(&self, path: &Path) -> anyhow::Result<Value> {
        let (mut trips, mut held, mut list_minor, mut amount_minor) = (Vec::new(), 0, 0, 0);
        for recorded::Trip { line, class, passages } in
            recorded::read(&read_import(path)?, &self.tariffs.time_zone)?
        {
            let passages = (0..).zip(passages).map(|(number, (at, site))| {
                let price =
                    self.tariff.listed(&site, None).and_then(|it| self.tariff.price_for(it, class));
                let price = price.with_context(|| {
                    format!(
                        "line {line}: the network has no gantry {site} with a price for {class}"
                    )
                })?;
                Ok(passage(number, at, site, Stage::Gantry, class, price))
            });
            let mut day = (None, DayUsage::default());
            for trip in self.tariffs.join(passages.collect::<anyhow::Result<_>>()?) {
                let date = Some(self.tariffs.day_of(trip.started_at()));
                day = if day.0 == date { day } else { (date, DayUsage::default()) };
                let rating = self.tariffs.price(&trip, class, &self.payer, day.1);
                if rating.doubts.is_empty() {
                    day.1.add(rating.usage());
                    list_minor += rating.list_minor();
                    amount_minor += rating.amount_minor;
                } else {
                    held += 1;
                }
                trips.push(json!({
                    "line": line,
                    "class": class.to_string(),
                    "started_at": trip.started_at(),
                    "first_site": trip.reads.first().map(|it| &it.site),
                    "last_site": trip.reads.last().map(|it| &it.site),
                    "passages": trip.reads.len(),
                    "list_amount": self.format(rating.list_minor()),
                    "amount": self.format(rating.amount_minor),
                    "rules": self.rules(&rating),
                    "held": rating.doubts.first().map(|(_, detail)| detail),
                }));
            }
        }
        Ok(
            json!({ "trip_count": trips.len(), "trips_held": held, "list_amount": self.format(list_minor), "amount": self.format(amount_minor), "trips": trips }),
        )
    }

    fn fare(
        &self,
        name: &str,
        entry: &SiteId,
        exit: &SiteId,
        options: &Options,
    ) -> anyhow::Result<Value> {
        for site in [entry, exit] {
            ensure!(self.tariff.sites.contains_key(site), "the network has no site {site}");
        }
        let prices = self
            .tariff
            .listed(exit, Some(entry))
            .with_context(|| format!("the network has no fare from {entry} to {exit}"))?;
        let own_name = name.to_lowercase();
        let list = prices
            .get(&own_name)
            .copied()
            .or_else(|| self.tariff.price_for(prices, name.parse().ok()?));
        let list = list.with_context(|| {
            let listed = Vec::from_iter(prices.keys().map(String::as_str)).join(", ");
            format!("the network has no fare for {name} from {entry} to {exit}, only for {listed}")
        })?;
        // Rules go by the register's classes.
        let classes = Vec::from_iter(VehicleClass::all().filter(|&class| {
            self.tariff.rules.names_of(class).any(|it| it == own_name)
                && self.tariff.price_for(prices, class) == Some(list)
        }));
        ensure!(
            !classes.is_empty() || options.rules.is_none(),
            "no class of the register pays as {name}: say which do under [classes] in the rules"
        );
        let at = options.at.unwrap_or_else(Timestamp::now);
        wayside_proto::time::from_wire(Some(wayside_proto::time::to_wire(at)))
            .map_err(|problem| anyhow!("--at {problem}"))?;
        let ratings = classes.into_iter().filter_map(|class| {
            let stage = Stage::Exit { entry: Some(entry.clone()), entered_at: at };
            let trip =
                self.tariffs.join(vec![passage(0, at, exit.clone(), stage, class, list)]).pop()?;
            Some(self.tariffs.price(&trip, class, &self.payer, DayUsage::default()))
        });
        let ratings = Vec::from_iter(ratings);
        ensure!(
            ratings.is_sorted_by(|a, b| a.amount_minor == b.amount_minor),
            "under these rules the classes of {name} pay different amounts: name one, such as truck-2"
        );
        let rating = ratings.first();
        Ok(json!({
            "class": name,
            "entry": entry,
            "exit": exit,
            "list_amount": self.format(list.into()),
            "amount": self.format(rating.map_or(list.into(), |it| it.amount_minor)),
            "rules": rating.map(|it| self.rules(it)).unwrap_or_default(),
            "held": rating.and_then(|it| it.doubts.first()).map(|(_, detail)| detail),
        }))
    }

    fn rules(&self, rating: &Rating) -> Vec<Value> {
        rating
            .changes
            .iter()
            .map(|it| json!({ "rule": it.rule, "change": self.format(it.by_minor) }))
            .collect()
    }

    fn format(&self, amount_minor: i64) -> String {
        self.tariffs.currency.format(amount_minor)
    }
}

fn passage(
    number: u32,
    at: Timestamp,
    site: SiteId,
    stage: Stage,
    class: VehicleClass,
    signed_minor: u32,
) -> Passage {
    Passage {
        at,
        stage,
        site,
        signed_minor,
        serial: ([0; 6], number),
        class,
        holder: 0,
        is_parking: false,
        id: number.into(),
    }
}
