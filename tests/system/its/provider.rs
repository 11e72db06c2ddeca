//! A payment provider on loopback, which is another firm's service.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::{Arc, Mutex},
};

use tokio::task::JoinSet;
use tonic::{
    Request, Response, Status,
    transport::{Certificate, Identity, Server, ServerTlsConfig, server::TcpIncoming},
};
use wayside_proto::payment_provider::v1::{
    authorise_response::Step,
    payment_provider_service_server::{PaymentProviderService, PaymentProviderServiceServer},
    *,
};

use super::town::Town;

/// A number that card networks set aside for tests.
pub const NUMBER: &str = "4111111111111111";
/// It declines this amount.
pub const DECLINED: &str = "13";
/// It charges this one, and its answer is lost.
pub const UNANSWERED: &str = "66";

#[derive(Clone, Default)]
pub struct Provider(Arc<Mutex<Books>>);

#[derive(Default)]
struct Books {
    charged: BTreeMap<String, i64>,
    reversed: BTreeSet<String>,
    server: JoinSet<()>,
}

impl Provider {
    /// It lets in only clients with a certificate of the town's scheme.
    pub async fn with_town() -> (Self, Town) {
        let (incoming, folder) =
            (TcpIncoming::bind(([127, 0, 0, 1], 0).into()).unwrap(), tempfile::tempdir().unwrap());
        let (own, file) = (
            rcgen::generate_simple_self_signed(["127.0.0.1".into()]).unwrap(),
            folder.path().join("provider.pem"),
        );
        std::fs::write(&file, own.cert.pem()).unwrap();
        let address = incoming.local_addr().unwrap().to_string();
        let town = Town::open_with(&[
            ("WAYSIDE_PAYMENT_PROVIDER", &address),
            ("WAYSIDE_PAYMENT_PROVIDER_TRUST_FILE", file.to_str().unwrap()),
        ])
        .await;
        let tls = ServerTlsConfig::new()
            .identity(Identity::from_pem(own.cert.pem(), own.signing_key.serialize_pem()))
            .client_ca_root(Certificate::from_pem(
                std::fs::read(town.path("identities/trust.pem")).unwrap(),
            ));
        let provider = Self::default();
        let server = Server::builder()
            .tls_config(tls)
            .unwrap()
            .serve_with_incoming(PaymentProviderServiceServer::new(provider.clone()), incoming);
        provider.0.lock().unwrap().server.spawn(async move {
            let _kept_for_restarts = folder;
            server.await.unwrap();
        });
        (provider, town)
    }

    /// In minor units.
    pub fn charged(&self) -> i64 {
        self.0.lock().unwrap().charged.values().sum()
    }
}

#[tonic::async_trait]
impl PaymentProviderService for Provider {
    async fn authorise(
        &self,
        request: Request<AuthoriseRequest>,
    ) -> Result<Response<AuthoriseResponse>, Status> {
        let (request, mut books) = (request.into_inner(), self.0.lock().unwrap());
        let (amount, is_the_cards) = (
            request.amount.unwrap(),
            hex::encode(&request.card_response).contains(&request.card_number),
        );
        let is = |units| amount.decimal() == format!("{units}.00");
        let step = if request.card_response.is_empty() {
            Step::CardCommand(vec![0x00, 0xB2, 1, 0x0C, 0])
        } else if is(DECLINED) || !is_the_cards || books.reversed.contains(&request.reference) {
            Step::Declined(format!("card {NUMBER} is over its limit"))
        } else {
            *books.charged.entry(request.reference).or_default() += amount.amount_minor;
            if is(UNANSWERED) {
                return Err(Status::internal(format!("lost the answer for {NUMBER}")));
            }
            Step::Approved("A12345".into())
        };
        Ok(Response::new(AuthoriseResponse { step: Some(step) }))
    }

    async fn reverse(
        &self,
        request: Request<ReverseRequest>,
    ) -> Result<Response<ReverseResponse>, Status> {
        let (reference, mut books) = (request.into_inner().reference, self.0.lock().unwrap());
        books.charged.remove(&reference);
        books.reversed.insert(reference);
        Ok(Response::new(ReverseResponse {}))
    }
}
