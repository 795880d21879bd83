//! The read-only HTTP side: the dashboard, its state, metrics and health.

mod metrics;

use super::status::{Asker, Awaited, Status};
use crate::error::{Error, Result};
use crate::plant::model::Http;
use axum::Router;
use axum::extract::{Path, Request, State};
use axum::http::{HeaderValue, StatusCode, header};
use axum::middleware::{Next, from_fn};
use axum::response::{IntoResponse, Json, Response};
use axum::routing::get;
use std::io::ErrorKind;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::net::TcpListener;
use tokio::sync::Mutex;
use tokio_util::sync::CancellationToken;

const DEFAULT: ([u8; 4], u16) = ([127, 0, 0, 1], 8061);
/// However many browsers ask, the engine is asked no more often than this.
const FRESH_FOR: Duration = Duration::from_millis(100);
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; connect-src 'self'; img-src data:";

/// Each route, its type, and the file.
const ASSETS: [[&str; 3]; 7] = [
    [
        "/",
        "text/html; charset=utf-8",
        include_str!("dashboard/index.html"),
    ],
    [
        "/dashboard.css",
        "text/css",
        include_str!("dashboard/dashboard.css"),
    ],
    [
        "/dashboard.js",
        SCRIPT,
        include_str!("dashboard/dashboard.js"),
    ],
    [
        "/elements.js",
        SCRIPT,
        include_str!("dashboard/elements.js"),
    ],
    [
        "/contract.js",
        SCRIPT,
        include_str!("dashboard/contract.js"),
    ],
    ["/path.js", SCRIPT, include_str!("dashboard/path.js")],
    ["/alarms.js", SCRIPT, include_str!("dashboard/alarms.js")],
];
const SCRIPT: &str = "text/javascript";

struct Source {
    asker: Asker,
    latest: Mutex<Option<(Instant, Arc<Status>)>>,
}

impl Source {
    async fn status(&self) -> Result<Arc<Status>, (StatusCode, &'static str)> {
        let mut latest = self.latest.lock().await;
        if latest
            .as_ref()
            .is_none_or(|(taken, _)| taken.elapsed() > FRESH_FOR)
        {
            *latest = self
                .asker
                .status()
                .await
                .map(|status| (Instant::now(), Arc::new(status)));
        }
        latest.as_ref().map(|(_, status)| status.clone()).ok_or((
            StatusCode::SERVICE_UNAVAILABLE,
            "the monitor does not answer\n",
        ))
    }
}

/// The monitor's own health. A plant that breaks its contracts is what `/metrics` is for.
fn health(status: &Status) -> (StatusCode, String) {
    let mut lines = Vec::new();
    if status.learning.is_some() {
        lines.push("the thresholds are still being learnt");
    } else if !status.ready {
        lines.push("not every device has its observers yet");
    }
    if status.journal_ok == Some(false) {
        lines.push("the journal cannot be written");
    }
    for wait in &status.waiting {
        if !status.ready || !matches!(wait.awaited, Awaited::Device | Awaited::Broker) {
            lines.push(&wait.message);
        }
    }
    match lines.is_empty() {
        true => (StatusCode::OK, "ok\n".into()),
        false => (StatusCode::SERVICE_UNAVAILABLE, lines.join("\n") + "\n"),
    }
}

/// The latest event of a folded line, with its item's timeline if it has one.
fn alarm(status: &Status, id: u64) -> Result<Response, (StatusCode, &'static str)> {
    let line = status.folded.iter().find(|line| line.id == id);
    let line = line.ok_or((StatusCode::NOT_FOUND, "that alarm is no longer kept\n"))?;
    let timeline = line.timeline.as_deref().unwrap_or_default();
    Ok(Json(serde_json::json!({ "event": line.latest, "timeline": timeline })).into_response())
}

async fn guard(request: Request, next: Next) -> Response {
    let mut response = next.run(request).await;
    for (name, value) in [
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CACHE_CONTROL, "no-store"),
    ] {
        response
            .headers_mut()
            .insert(name, HeaderValue::from_static(value));
    }
    response
}

/// Returns where it listens, if it does.
pub async fn serve(
    setting: &Http,
    asker: Asker,
    stop: CancellationToken,
) -> Result<Option<SocketAddr>> {
    let address = match setting {
        Http::Off => return Ok(None),
        Http::Default => DEFAULT.into(),
        Http::At(address) => *address,
    };
    let listener = match TcpListener::bind(address).await {
        Ok(listener) => listener,
        Err(cause) if *setting == Http::Default => {
            tracing::warn!(
                "no dashboard: cannot listen on {address}: {cause}; `http` under [monitor] sets the address"
            );
            return Ok(None);
        }
        Err(cause) if cause.kind() == ErrorKind::AddrNotAvailable => {
            tracing::warn!("the dashboard waits for this host to have the address {address}");
            tokio::spawn(stop.run_until_cancelled_owned(serve_later(address, router(asker))));
            return Ok(Some(address));
        }
        Err(cause) => {
            return Err(Error::system(format!(
                "cannot serve the dashboard on {address}: {cause}"
            )));
        }
    };
    let bound = listener.local_addr().ok();
    tokio::spawn(
        stop.run_until_cancelled_owned(axum::serve(listener, router(asker)).into_future()),
    );
    Ok(bound)
}

async fn serve_later(address: SocketAddr, router: Router) -> std::io::Result<()> {
    loop {
        tokio::time::sleep(Duration::from_secs(1)).await;
        if let Ok(listener) = TcpListener::bind(address).await {
            return axum::serve(listener, router).await;
        }
    }
}

fn router(asker: Asker) -> Router {
    let typed = |kind: &'static str| [(header::CONTENT_TYPE, kind)];
    type From = State<Arc<Source>>;
    let mut router = Router::new();
    for [route, kind, text] in ASSETS {
        router = router.route(route, get(move || async move { (typed(kind), text) }));
    }
    router
        .route(
            "/alarms/{id}",
            get(async |source: From, Path(id)| {
                source.status().await.and_then(|status| alarm(&status, id))
            }),
        )
        .route(
            "/state",
            get(async |source: From| source.status().await.map(Json)),
        )
        .route(
            "/healthz",
            get(async |source: From| source.status().await.map(|status| health(&status))),
        )
        .route(
            "/metrics",
            get(async move |source: From| {
                source.status().await.map(|status| {
                    (typed(metrics::CONTENT_TYPE), metrics::render(&status)).into_response()
                })
            }),
        )
        .layer(from_fn(guard))
        .with_state(Arc::new(Source {
            asker,
            latest: Mutex::new(None),
        }))
}
