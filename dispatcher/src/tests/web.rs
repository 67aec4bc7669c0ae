//! An HTTP or HTTPS server that hands each request to the test.

use std::{
    path::Path,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
};

use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use hyper::{
    Request, Response, body::Incoming, http::request::Parts, server::conn::http1,
    service::service_fn,
};
use hyper_util::rt::TokioIo;
use rustls::ServerConfig;
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::{TcpListener, TcpSocket},
    sync::{mpsc, oneshot},
};
use tokio_rustls::TlsAcceptor;

use super::soon;

pub struct Web {
    pub port: u16,
    calls: mpsc::UnboundedReceiver<Call>,
    connections: Arc<AtomicUsize>,
}

/// Dropping it closes the connection with no answer.
pub struct Call {
    pub head: Parts,
    pub body: String,
    reply: oneshot::Sender<Response<Full<Bytes>>>,
}

impl Call {
    pub fn answer(self, status: u16, body: &str) {
        let response = Response::builder()
            .status(status)
            .body(body.to_owned().into())
            .unwrap();
        self.reply.send(response).unwrap();
    }
}

/// A port that refuses connections until it is listened on.
pub fn reserve_port() -> TcpSocket {
    let socket = TcpSocket::new_v4().unwrap();
    socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
    socket
}

/// Writes `certificate.pem` for 127.0.0.1, which signs itself.
pub fn make_certificate(folder: &Path) -> TlsAcceptor {
    let own = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    std::fs::write(folder.join("certificate.pem"), own.cert.pem()).unwrap();
    let (certificate, key) = (own.cert.der().clone(), own.signing_key.into());
    let builder = ServerConfig::builder_with_provider(mmsc_net::crypto_provider());
    let builder = builder
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_no_client_auth();
    Arc::new(builder.with_single_cert(vec![certificate], key).unwrap()).into()
}

impl Web {
    pub fn new() -> Self {
        Self::on(reserve_port(), None)
    }

    pub fn on(socket: TcpSocket, tls: Option<TlsAcceptor>) -> Self {
        let listener = socket.listen(128).unwrap();
        let (sender, calls) = mpsc::unbounded_channel();
        let web = Self {
            port: listener.local_addr().unwrap().port(),
            calls,
            connections: Arc::default(),
        };
        tokio::spawn(accept(listener, tls, sender, web.connections.clone()));
        web
    }

    pub async fn call(&mut self) -> Call {
        soon(self.calls.recv()).await.unwrap()
    }

    pub fn has_call(&self) -> bool {
        !self.calls.is_empty()
    }

    pub fn connections(&self) -> usize {
        self.connections.load(Ordering::Relaxed)
    }
}

async fn accept(
    listener: TcpListener,
    tls: Option<TlsAcceptor>,
    calls: mpsc::UnboundedSender<Call>,
    connections: Arc<AtomicUsize>,
) {
    while let Ok((stream, _)) = listener.accept().await {
        connections.fetch_add(1, Ordering::Relaxed);
        match &tls {
            None => drop(tokio::spawn(serve(stream, calls.clone()))),
            Some(tls) => {
                if let Ok(stream) = tls.accept(stream).await {
                    tokio::spawn(serve(stream, calls.clone()));
                }
            }
        }
    }
}

async fn serve(stream: impl AsyncRead + AsyncWrite + Unpin, calls: mpsc::UnboundedSender<Call>) {
    let service = service_fn(|request: Request<Incoming>| async {
        let (head, body) = request.into_parts();
        let body = String::from_utf8(body.collect().await.unwrap().to_bytes().into()).unwrap();
        let (reply, response) = oneshot::channel();
        let _ = calls.send(Call { head, body, reply });
        response.await
    });
    let _ = http1::Builder::new()
        .serve_connection(TokioIo::new(stream), service)
        .await;
}
