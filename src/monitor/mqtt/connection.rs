//! How to reach the broker, and one connection to it.

use crate::error::{Error, Result};
use crate::plant::model::Mqtt;
use rumqttc::{AsyncClient, MqttOptions, Packet, TlsConfiguration, Transport};
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::mpsc;
use tokio::task::JoinSet;

/// `id` has to keep within the 23 letters and digits that every broker of MQTT 3.1.1 must accept.
pub fn options(settings: &Mqtt, id: &str) -> Result<MqttOptions> {
    let mut options = MqttOptions::new(id, &settings.host, settings.port);
    options
        .set_keep_alive(Duration::from_secs(5))
        .set_max_packet_size(8 << 20, 8 << 20);
    if let Some(username) = &settings.username {
        let read = |variable| {
            std::env::var(variable).map_err(|_| {
                Error::input(format!(
                    "the environment variable {variable}, named by `password_env`, is not set"
                ))
            })
        };
        options.set_credentials(
            username,
            settings
                .password_env
                .as_ref()
                .map(read)
                .transpose()?
                .unwrap_or_default(),
        );
    }
    if settings.tls {
        use rustls::pki_types::{CertificateDer, pem::PemObject};
        let certificates = match &settings.ca_file {
            Some(path) => CertificateDer::pem_slice_iter(&crate::input::source::read_bytes(path)?)
                .flatten()
                .collect(),
            None => rustls_native_certs::load_native_certs().certs,
        };
        let mut roots = rustls::RootCertStore::empty();
        if roots.add_parsable_certificates(certificates).0 == 0 {
            return Err(Error::input("no certificate to check the broker against")
                .help("name a PEM file with `ca_file` under [mqtt]"));
        }
        #[allow(
            deprecated,
            reason = "the other provider needs more than a C compiler to build"
        )]
        let builder = rustls::ClientConfig::builder_with_provider(Arc::new(
            rustls::crypto::ring::default_provider(),
        ))
        .with_safe_default_protocol_versions();
        let config = builder
            .map_err(|cause| Error::system(format!("TLS: {cause}")))?
            .with_root_certificates(roots)
            .with_no_client_auth();
        options.set_transport(Transport::Tls(TlsConfiguration::Rustls(Arc::new(config))));
    }
    Ok(options)
}

pub struct Connection {
    pub client: AsyncClient,
    packets: mpsc::Receiver<Result<Packet, String>>,
    _polling: JoinSet<()>,
}

impl Connection {
    /// Returns once the broker has accepted it. So many requests may be queued.
    pub async fn open(options: MqttOptions, requests: usize) -> Result<Self, String> {
        let (client, mut network) = AsyncClient::new(options, requests);
        // Polling must not be cancelled halfway, so it has a task of its own.
        let (incoming, packets) = mpsc::channel(requests);
        let mut polling = JoinSet::new();
        polling.spawn(async move {
            loop {
                let packet = match network.poll().await {
                    Ok(rumqttc::Event::Outgoing(_)) => continue,
                    Ok(rumqttc::Event::Incoming(packet)) => Ok(packet),
                    Err(cause) => Err(cause.to_string()),
                };
                let has_failed = packet.is_err();
                if incoming.send(packet).await.is_err() || has_failed {
                    break;
                }
            }
        });
        let mut connection = Self {
            client,
            packets,
            _polling: polling,
        };
        while !matches!(connection.next().await?, Packet::ConnAck(_)) {}
        Ok(connection)
    }

    pub async fn next(&mut self) -> Result<Packet, String> {
        self.packets
            .recv()
            .await
            .unwrap_or_else(|| Err("closed".into()))
    }
}
