//! The staff's REST API. It checks who is asking and words the answer; the rules
//! are the services'.

mod problem;
mod routes;
pub mod token;
mod view;

use std::{path::PathBuf, sync::Arc, time::Duration};

use axum::{
    Router,
    extract::{MatchedPath, Request, State},
    http::{StatusCode, header},
    middleware::{self, Next},
    response::{IntoResponse, Response},
    routing::get,
};
use tokio::net::TcpListener;
use wayside_runtime::{
    Service, Tasks,
    client::{self, Address},
    tls::TlsSettings,
};

use self::{problem::Problem, routes::Services, token::Verifier};

/// For a whole request, from the first byte of its body to the answer.
const REQUEST_LIMIT: Duration = Duration::from_secs(60);

#[derive(Clone, Debug, clap::Args)]
pub struct Settings {
    #[command(flatten)]
    pub tls: TlsSettings,
    /// The public key that staff tokens are signed with, in PEM
    #[arg(long, env = "WAYSIDE_TOKEN_KEY_FILE", value_name = "FILE")]
    pub token_key_file: PathBuf,
    /// Where key management listens
    #[arg(long, env = "WAYSIDE_KEY_MANAGEMENT", value_name = "HOST:PORT")]
    pub key_management: Address,
    /// Where the certification authority listens
    #[arg(long, env = "WAYSIDE_CERTIFICATION_AUTHORITY", value_name = "HOST:PORT")]
    pub certification_authority: Address,
    /// Where the registration authority listens
    #[arg(long, env = "WAYSIDE_REGISTRATION_AUTHORITY", value_name = "HOST:PORT")]
    pub registration_authority: Address,
    /// Where toll clearing listens
    #[arg(long, env = "WAYSIDE_TOLL_CLEARING", value_name = "HOST:PORT")]
    pub toll_clearing: Address,
}

/// Serves plain HTTP. Beyond loopback, put it behind a proxy that ends TLS.
pub fn start(settings: &Settings, listener: TcpListener, tasks: &mut Tasks) -> anyhow::Result<()> {
    let credentials = settings.tls.load(Service::Admin)?;
    let verifier = Arc::new(Verifier::load(&settings.token_key_file)?);
    let to = |service, address| client::connect(service, address, &credentials);
    let services = Services {
        key_management: to(Service::KeyManagement, &settings.key_management)?,
        certification_authority: to(
            Service::CertificationAuthority,
            &settings.certification_authority,
        )?,
        registration_authority: to(
            Service::RegistrationAuthority,
            &settings.registration_authority,
        )?,
        toll_clearing: to(Service::TollClearing, &settings.toll_clearing)?,
    };
    let router: Router = routes::router()
        .fallback(async || Problem::new(StatusCode::NOT_FOUND, "there is no such route"))
        .method_not_allowed_fallback(async || {
            Problem::new(StatusCode::METHOD_NOT_ALLOWED, "this route does not take that method")
        })
        .layer(middleware::from_fn_with_state(verifier, admit))
        // After the layer, and so the only route that needs no token.
        .route("/healthz", get(async || "ok\n"))
        .with_state(services);

    tracing::info!("service/admin listens on {}", listener.local_addr()?);
    let server =
        axum::serve(listener, router).with_graceful_shutdown(tasks.stopping().cancelled_owned());
    tasks.spawn("the REST server", async { Ok(server.await?) });
    Ok(())
}

async fn admit(State(verifier): State<Arc<Verifier>>, request: Request, next: Next) -> Response {
    if let Err(why) = verifier.check(request.headers().get(header::AUTHORIZATION)) {
        let problem = Problem::new(StatusCode::UNAUTHORIZED, why);
        return ([(header::WWW_AUTHENTICATE, "Bearer")], problem).into_response();
    }
    // The route's pattern, since a real path or query may hold personal data.
    let (method, route) =
        (request.method().clone(), request.extensions().get::<MatchedPath>().cloned());
    let response =
        tokio::time::timeout(REQUEST_LIMIT, next.run(request)).await.unwrap_or_else(|_| {
            Problem::new(StatusCode::REQUEST_TIMEOUT, "the request took over a minute")
                .into_response()
        });
    let route = route.as_ref().map(MatchedPath::as_str);
    tracing::debug!(%method, route, status = response.status().as_u16(), "answered");
    ([(header::CACHE_CONTROL, "no-store")], response).into_response()
}
