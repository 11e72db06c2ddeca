use super::*;

fn plain(file: &[u8], encoding: Option<&str>) -> Result<TariffFile, TableError> {
    read(file, encoding, 2, Rules::default())
}

fn prices_under(rules: &str, file: &str, classes: &[&str]) -> Vec<i64> {
    let tariff = read(file.as_bytes(), None, 2, Rules::parse(rules, 2).unwrap()).unwrap().tariff;
    classes
        .iter()
        .map(|class| {
            tariff.list_price(&"A1".parse().unwrap(), None, class.parse().unwrap()).unwrap()
        })
        .collect()
}

fn prices(file: &str, classes: &[&str]) -> Vec<i64> {
    prices_under("", file, classes)
}

#[test]
fn tariffs_own_classes_stand_for_those_that_its_rules_name() {
    let rules = "classes = { H2 = ['truck-1'], L2 = ['passenger-1'] }";
    for file in ["site,h2,L2,large\nA1,2,1,3", "Class,Site,Price\nh2,A1,2\nL2,a1,1\nlarge,A1,3"] {
        assert_eq!(
            prices_under(rules, file, &["truck-1", "passenger-1", "truck-2"]),
            [200, 100, 300]
        );
    }
    assert_eq!(
        plain(b"class,site,price\nH2,A1,2\nsmall,A1,1", None).unwrap().tariff.unused_classes(),
        ["h2"]
    );
}

#[test]
fn gantry_without_a_price_goes_by_its_length_with_the_stated_rounding() {
    let rules =
        |rounding| format!("rounding = '{rounding}'\nper_km = {{ small = 0.45, large = '1.2' }}");
    assert_eq!(
        prices_under(&rules("half_up"), "site,km\nA1,6.5", &["truck-1", "truck-2"]),
        [293, 780]
    );
    assert_eq!(prices_under(&rules("down"), "site,km,small\nB,1,9\nA1,6.5,", &["truck-1"]), [292]);
}

#[test]
fn group_columns_price_every_class_unless_it_has_its_own() {
    let file = "Trailer,Gantry ID,small,LARGE,truck-2\n3,a1,1.3,2,2.5";
    let classes =
        ["passenger-1", "truck-1", "passenger-2", "truck-2", "truck-4", "truck-5", "special-6"];
    assert_eq!(prices(file, &classes), [130, 130, 200, 250, 200, 300, 300]);
}

#[test]
fn row_with_an_entry_is_a_fare_and_names_a_second_site() {
    let file = plain(b"Entry,Site,small\nn,S,5\n,G,1\n15.0,S,3", None).unwrap();
    let sites = file.order.iter().map(|id| format!("{id} {}", file.tariff.sites[id].kind.name()));
    assert_eq!(Vec::from_iter(sites), ["S station", "G gantry", "N station", "15 station"]);
    assert_eq!((file.tariff.fare_count(), file.tariff.prices.len()), (2, 1));
}

#[test]
fn twelve_columns_are_read_in_the_bureaus_order_whatever_their_names() {
    let row = "R,N,label,A1,here,there,1.1,1.3,1.6,1.9,25.1,121.7";
    for header in ["", "a,b,c,d,e,f,g,h,i,j,k,l\n", "road,dir,n,gantry,a,b,km,p1,p2,p3,lat,lon\n"] {
        assert_eq!(
            prices(&format!("{header}{row}"), &["truck-1", "truck-3", "truck-5"]),
            [130, 160, 190]
        );
    }
}

#[test]
fn names_with_units_rank_above_the_order_of_columns() {
    let file = "a,b,c,gantry,e,f,km,聯結車牌價(元),large [TWD],小型車牌價（元）\nR,N,l,A1,x,y,1.1000000000000001,1.9,1.6,1.3";
    assert_eq!(prices(file, &["truck-1", "truck-5"]), [130, 190]);
}

#[test]
fn title_is_not_taken_for_the_header() {
    for file in [
        "收費表,,,,,,,,,,,單位:元\nsite,small\nA1,2",
        "收費表,,,,,,,,,,,單位:元\nR,N,l,A1,a,b,1,2,3,4",
        "Site,Harbour Road\nsite,small\nA1,2",
        "Site (ID);small (EUR, gross)\nA1;2",
        "site,class,price\nA1,small,9\nA1,Truck 1,2",
    ] {
        assert_eq!(prices(file, &["truck-1"]), [200], "{file}");
    }
}

#[test]
fn sites_own_row_describes_it_wherever_it_stands() {
    let (fare, own) = ("P,P,,,12,5", "P,,car park,east,,");
    for rows in [[fare, own], [own, fare]] {
        let file = format!("site,entry,kind,operator,km,small\n{}", rows.join("\n"));
        let site = plain(file.as_bytes(), None).unwrap().tariff.sites.pop_first().unwrap().1;
        assert_eq!((site.kind.name(), &*site.operator, site.length_m), ("car_park", "east", None));
    }
}

#[test]
fn legacy_encoding_must_be_named_unless_the_header_confirms_it() {
    let road = |file: &[u8], encoding| {
        plain(file, encoding).map(|it| it.tariff.sites.into_values().next_back().unwrap().road)
    };
    let gbk = b"site,small,road\nA1,1,\xBE\xA9\xBB\xA6";
    assert!(road(gbk, None).unwrap_err().to_string().starts_with("line 2, column 3"));
    assert_eq!(road(b"site,small,note\nA1,1,\xBE\xA9\xBB\xA6", None).unwrap(), "");
    assert_eq!(road(gbk, Some("gb18030")).unwrap(), "京沪");
    for (encoding, file, expected) in [
        (encoding_rs::BIG5, "國道別,設定收費區代碼,小型車牌價\n國道一號,A1,1", "國道一號"),
        (encoding_rs::GB18030, "國道別,設定收費區代碼,小型車牌價\n國道一號,A1,1", "國道一號"),
        (encoding_rs::GB18030, "road,入口,出口,small\n京沪,A,B,1", "京沪"),
        (encoding_rs::SHIFT_JIS, "road,入口,出口,車種,料金\n東名,A,B,small,1", "東名"),
    ] {
        assert_eq!(road(&encoding.encode(file).0, None).unwrap(), expected);
    }
}

#[test]
fn bad_file_is_refused_with_line_column_and_cause() {
    let cases = [
        ("site,small", "a header and no site"),
        ("site,name\nA1,x", "line 1 is no header with a `site`"),
        (
            "site,small,small\nA1,1,2",
            "line 1, column 3: \"small\" names a column for the second time",
        ),
        ("site,small\nA1,1\na1,2", "line 3, column 1: \"a1\" is already on line 2"),
        ("site,entry,small\nA,B,1\nA,b,2", "line 3, column 1: \"A\" is already on line 2"),
        ("site,entry,small\nA,B 1,1", "line 2, column 2: \"B 1\" is not a site id"),
        ("site,small\nA 1,1", "line 2, column 1: \"A 1\" is not a site id"),
        ("site,small\nA1,1\nTotal,1", "line 3, column 1: \"Total\" is a row of totals"),
        ("site,small\nA1,-1", "line 2, column 2: \"-1\" is negative"),
        ("site,small\nA1,1.234", "has more than 2 decimals"),
        ("site,small\nA1,1,5", "line 2, column 3: \"5\" is beyond the last column"),
        (
            "site,small,large\nA1,1",
            "line 2, column 3: \"\" is empty: a price is missing, or the row is short",
        ),
        (
            "site,small\nA1,42949672.96",
            "is more than an OBU can sign, which is 4294967295 minor units",
        ),
        (&format!("site,small\n{}", "A,1\n".repeat(MAX_ROWS + 1)), "the limit is 50000"),
        ("class,site,price\nH2,A,1\nh2,A,2", "line 3, column 2: \"A\" is already on line 2"),
        ("class,site,price\n,A,1", "line 2, column 1: \"\" is not a class"),
        ("site,small\nA1", "line 2, column 2: \"\" is empty"),
        ("site,small,ramp\nA1,1,maybe", "is not yes or no"),
        ("site,small,kind\nA1,1,ferry", "is not gantry, station or car_park"),
        ("site,small,operator\nA1,1,Road Ltd", "line 2, column 3"),
        ("site,small,lat\nA1,1,121", "is not between -90 and 90 degrees"),
        ("site,km,small,note\nA,6,50,3.25,\nB,1,1,", "line 2 has more cells than line 3"),
        ("R,N,l,A1,a,b,1,9,1,1,1\nR,N,l,A2,a,b,1,1,1,1", "line 1 has more cells than line 2"),
        (
            "A,1,2\nsite,small,large\nZ,1,2",
            "line 1, column 1: \"A\" is a site with prices, and stands above",
        ),
        ("site,small,\"note\nA,1,\nB,2,\"x\"\nC,3,", "is a quote not closed?"),
        (
            "entry,exit,small\nA,B,1\n,C,9",
            "line 3, column 2: \"C\" is an exit with a price, and its entry is empty",
        ),
        (
            "site,small,Operater\nA,1,east",
            "column 3: \"Operater\" is no column that is known: is it `operator`?",
        ),
        ("entyr,site,small\nA,B,1", "is it `entry`?"),
        ("site,small\n\"2,000\",1", "is not a site id"),
        ("site,small (Cents)\nA,250", "line 1, column 2: \"small (Cents)\" has another unit"),
        (
            "site,class,price,km\nA,large,2,5\nA,small,1,50",
            "line 3, column 1: \"A\" is described otherwise on line 2",
        ),
        ("site,entry,small,operator\nA,B,1,east\nA,C,1,west", "is described otherwise on line 2"),
        (&"site,small,".repeat(100_000), "found no header"),
        ("R,N,l,A1,a,b,1\nR,N,l,A2,a,b,1,1,1,1", "line 1 has too few cells"),
    ];
    for (file, cause) in cases {
        let error = plain(file.as_bytes(), None).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}
