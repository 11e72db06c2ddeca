use super::*;

#[test]
fn bands_follow_the_wall_clock_through_both_changes_of_daylight_saving() {
    let rules = "holidays = [2026-12-25, '2026-12-26']
        band = [{ name = 'free', days = ['holiday'], percent = 0, classes = ['small'] },
                { name = 'night', days = ['sat'], from = '22:00', to = 02:30:00, percent = 50 },
                { name = 'rush', days = ['mon', 'fri'], from = '7:00', to = '09:00', percent = 150, sites = ['a'] }]";
    let oslo = tariffs_in("Europe/Oslo", NETWORK, rules);
    for (time, amount) in [
        ("2026-03-27T05:59:59Z", 100),
        ("2026-03-27T06:00:00Z", 150),
        ("2026-03-30T05:00:00Z", 150),
        ("2026-03-30T07:00:00Z", 100),
        // The clocks go from 02:00 to 03:00, and in the autumn from 03:00 to 02:00.
        ("2026-03-29T00:59:59Z", 50),
        ("2026-03-29T01:00:00Z", 100),
        ("2026-10-25T00:29:00Z", 50),
        ("2026-10-25T00:45:00Z", 100),
        ("2026-10-25T01:15:00Z", 50),
        ("2026-10-24T00:00:00Z", 100),
        ("2026-12-24T23:00:00Z", 0),
        ("2026-12-25T07:00:00Z", 0),
    ] {
        assert_eq!(told(&oslo, passages(time, "A@0")), format!("A = {amount}"), "{time}");
    }
}

#[test]
fn shipped_rules_give_the_amounts_worked_out_by_hand() {
    let amounts = |network, rules, text, is_prepaid| {
        let (tariffs, payer) =
            (tariffs_in("Asia/Taipei", network, rules), Payer { is_prepaid, groups: Vec::new() });
        Vec::from_iter(
            rate(&tariffs, passages("2026-06-01T00:00:00+08:00", text), &payer)
                .iter()
                .map(|it| it.amount_minor),
        )
    };
    // At 1.20 a kilometre: 15 km, then 5 free and 175 at the full rate, then 5 more at that and 45 at 0.90.
    let (road, day) = ("site,km,small\nA,15,18\nB,180,216\nC,50,60", "A@0 B@20000 C@40000 C@86400");
    let taiwan = include_str!("../../../../examples/rules/taiwan.toml");
    assert_eq!(amounts(road, taiwan, day, false), [0, 21_000, 4700, 3600]);
    assert_eq!(amounts(road, taiwan, day, true), [0, 18_900, 4200, 3200]);
    assert_eq!(amounts("site,entry,km,small\nB,A,300,360", taiwan, "A@0>B@9000", false), [36_000]);
    let china = include_str!("../../../../examples/rules/china.toml");
    assert_eq!(
        amounts("site,small\nA,3.25\nB,8\nC,5.7", china, "A@0 B@400 C@800 A@20000", false),
        [1615, 285]
    );
}

#[test]
fn caps_and_exemptions_apply_in_order_and_the_shares_add_up() {
    let rules = "issuer_fee_percent = 2.5
        step = [{ name = 'exempt', groups = ['police'], percent = 0 }, { name = 'trip', cap = 13.01 }, { name = 'day', daily_cap = 14 }]";
    check(
        rules,
        &[("B@0 D@1200 B@20000 B@40000 B@90000", "B +C D = 1301 | B = 99 | B = 0 | B = 200")],
    );
    let trip = || passages("2026-06-01T00:00:00Z", "B@0 D@1200");
    assert_eq!(
        rate(&tariffs(rules), trip(), &Payer::default())[0].shares(),
        (32, vec![("east", 1088), ("home", 181)])
    );
    assert_eq!(
        rate(&tariffs(rules), trip(), &Payer { is_prepaid: false, groups: vec!["police".into()] })
            [0]
        .amount_minor,
        0
    );
}

#[test]
fn bad_rules_are_refused_with_their_place_and_cause() {
    for (rules, cause) in [
        ("\n[trips]\ntimout = '3h'", "line 3: unknown field `timout`"),
        ("trips = { timeout = '25h' }", "trips.timeout must not"),
        ("trips = { minimum_fare = 1.005 }", "trips.minimum_fare has more than 2 decimals"),
        ("holidays = ['2026-02-30']", "line 1"),
        ("classes = { a = ['bus'] }", "classes.a: \"bus\" must be"),
        ("step = [{ name = 'x', percent = -5 }]", "must be a number"),
        ("step = [{ name = 'x', percent = 5, cap = 1 }]", "step \"x\": it needs one of"),
        ("step = [{ name = 'x', round_to = 0 }]", "round_to is zero"),
        ("step = [{ percent = 5 }]", "its name must"),
        ("step = [{ name = 'x', percent = 5, classes = ['smal'] }]", "there is no class \"smal\""),
        (
            "step = [{ name = 'x', daily_tiers = [{ from_km = 5, percent = 0 }] }]",
            "must begin at 0",
        ),
        ("per_km = { pasenger-1 = 1 }", "per_km: there is no class"),
        (
            "step = [{ name = 'x', daily_cap = 5 }, { name = 'y', round_to = 1 }]",
            "must come after all others",
        ),
        ("band = [{ name = 'x', percent = 5, from = '24:00' }]", "line 1"),
        ("band = [{ name = 'x', percent = 1e9 }]", "percent is over"),
    ] {
        let error = Rules::parse(rules, 2).unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
    let rules = Rules::parse(include_str!("../../../../examples/rules/city.toml"), 2).unwrap();
    assert_eq!(Rules::parse(&rules.to_toml(), 2), Ok(rules));
}
