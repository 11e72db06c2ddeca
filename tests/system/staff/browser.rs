//! The console in headless Chromium.

use std::{net::TcpListener, process::Command};

use fantoccini::{Client, ClientBuilder, Locator, key::Key};
use hyper_util::client::legacy::connect::HttpConnector;
use serde_json::json;
use wayside_etc::Mmi;
use wayside_simulator::blank_obu;

use crate::harness::{
    PATIENCE, System, eventually,
    process::{Process, is_installed},
    tcp_radio,
};

#[derive(Clone)]
struct Browser(Client);

impl Browser {
    /// Waits until the page's content has this text.
    async fn sees(&self, text: &str) {
        let content = async || self.0.find(Locator::Css("main")).await.ok()?.text().await.ok();
        eventually(&format!("{text:?} on the page"), async || {
            content().await.filter(|it| it.contains(text))
        })
        .await;
    }

    /// The first link or button with this text. A page that refreshes itself may take it away meanwhile.
    async fn press(&self, text: &str) {
        let path = format!("//*[self::a or self::button][normalize-space() = '{text}']");
        eventually(text, async || {
            self.0.find(Locator::XPath(&path)).await.ok()?.click().await.ok()
        })
        .await;
    }

    /// Types into each input, and then presses Enter.
    async fn enter(&self, inputs: &[(&str, &str)]) {
        let find = async |name| {
            self.0
                .wait()
                .at_most(PATIENCE)
                .for_element(Locator::Css(&format!("[name={name}]")))
                .await
                .unwrap()
        };
        for (name, text) in inputs {
            find(name).await.send_keys(text).await.unwrap();
        }
        find(&inputs[0].0).await.send_keys(&Key::Enter).await.unwrap();
    }
}

#[tokio::test]
async fn vehicle_is_registered_tolled_and_refunded_by_two_people_in_a_browser() {
    if !is_installed("chromedriver") {
        return;
    }
    let system = System::start_with(&[("WAYSIDE_LARGE_REFUND", "5")]).await;
    let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    let mut command = Command::new("chromedriver");
    command.arg(format!("--port={port}"));
    let driver = Process::start(command, &system.path("chromedriver.log"));
    driver.logs("started successfully").await;
    let flags = [
        "--headless=new",
        "--no-sandbox",
        "--no-proxy-server",
        "--disable-background-networking",
        "--disable-dev-shm-usage",
        "--window-size=1360,900",
    ];
    let mut builder = ClientBuilder::new(HttpConnector::new());
    builder.capabilities(
        [("goog:chromeOptions".into(), json!({ "args": flags }))].into_iter().collect(),
    );
    let browser = Browser(builder.connect(&format!("http://127.0.0.1:{port}")).await.unwrap());

    // So that Chromium is closed whatever happens.
    let outcome = futures_util::FutureExt::catch_unwind(std::panic::AssertUnwindSafe(work(
        &system, &browser,
    )))
    .await;
    let last_page = browser.0.source().await;
    browser.0.close().await.unwrap();
    assert!(outcome.is_ok(), "{last_page:?}");
}

async fn work(system: &System, browser: &Browser) {
    let ((counter, desk), gantry) =
        (system.desk_gateway(tcp_radio().await).await, system.gateway("north", &["S8"]).await);
    let (first, second) = (
        system.account("first", "clerk,clearing_officer").await,
        system.account("second", "supervisor").await,
    );
    system.health("desk", "the desk's report", |it| it["radios"][0].is_object()).await;
    browser.0.goto(&system.url()).await.unwrap();
    browser.enter(&[("name", "first"), ("password", &first)]).await;
    browser.sees("Trips charged").await;
    let menu = browser.0.find(Locator::Css(".side")).await.unwrap();
    assert_eq!(
        menu.css_value("position").await.unwrap(),
        "sticky",
        "the content policy must let the style in"
    );

    browser.press("Vehicles").await;
    browser.press("Register a vehicle").await;
    browser
        .enter(&[
            ("vin", "1m8gdm9axkp042788"),
            ("plate", "京A12345"),
            ("vehicle_class", "Passenger-1"),
            ("holder_name", "北方运输"),
        ])
        .await;
    browser.sees("It has no OBU").await;
    browser.press("Issue").await;
    browser.sees("Transport key").await;
    // The one desk and the one transport key are filled in.
    browser.press("Issue an OBU").await;
    browser.sees("Put the OBU on the desk").await;
    let mut obu = blank_obu(1, &desk.transport_key);
    assert_eq!(counter.radios["desk"].pass(&mut obu, PATIENCE).await.signal, Some(Mmi::OK));
    browser.sees("can be taken off the desk").await;

    assert_eq!(gantry.radios["S8"].pass(&mut obu, PATIENCE).await.signal, Some(Mmi::OK));
    system.settled(1).await;
    browser.enter(&[("q", "北方")]).await;
    browser.sees("Latest trips").await;
    browser.0.find(Locator::Css("a[href='/trips/1']")).await.unwrap().click().await.unwrap();
    browser.sees("signed by the OBU – 8.00").await;
    browser.press("Dispute").await;
    browser.enter(&[("detail", "当时车在修理厂")]).await;
    browser.sees("Disputed. 当时车在修理厂").await;
    browser.press("Refund").await;
    browser.enter(&[("note", "The garage confirms it")]).await;
    browser.sees("It gives back 8.00 CNY").await;
    assert!(browser.0.find(Locator::XPath("//button[. = 'Approve']")).await.is_err());
    assert_eq!(system.at_rest().await["receivable"], "8.00");

    browser.press("Sign out").await;
    browser.enter(&[("name", "second"), ("password", &second)]).await;
    browser.press("Approvals").await;
    browser.press("Decide on holds or trips").await;
    browser.press("Approve").await;
    browser.sees("Decided by").await;
    browser.press("See trip 1").await;
    browser.sees("The garage confirms it first second").await;
    assert_eq!(system.at_rest().await["receivable"], "0.00");
    assert!(system.list("holds").await.is_empty());
}
