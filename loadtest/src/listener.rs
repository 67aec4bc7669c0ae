//! A TCP server that can be stopped, and started again on the same port.

use std::{
    io,
    net::SocketAddr,
    pin::Pin,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::SeqCst},
    },
    time::Duration,
};

use tokio::{
    net::{TcpListener, TcpSocket, TcpStream},
    sync::Mutex,
    task::{JoinHandle, JoinSet},
};
use tokio_util::sync::{CancellationToken, DropGuard};

use crate::http::Retries;

const BACKLOG: u32 = 1024;
const ACCEPT_BACK_OFF: Duration = Duration::from_millis(50);
const REBIND_PATIENCE: Duration = Duration::from_secs(5);

type Handler = Arc<dyn Fn(TcpStream) -> Pin<Box<dyn Future<Output = ()> + Send>> + Send + Sync>;

enum Port {
    Open(DropGuard, JoinHandle<()>),
    /// Bound but not listening: connections are refused, and nobody else is given the port.
    Held(TcpSocket),
}

/// Dropping it closes the port and every connection.
pub(crate) struct Listener {
    address: SocketAddr,
    handler: Handler,
    connections: Arc<AtomicUsize>,
    port: Mutex<Option<Port>>,
}

impl Listener {
    pub async fn start<F>(
        address: SocketAddr,
        handler: impl Fn(TcpStream) -> F + Send + Sync + 'static,
    ) -> io::Result<Self>
    where
        F: Future<Output = ()> + Send + 'static,
    {
        let socket = bind(address)?;
        let listener = Self {
            address: socket.local_addr()?,
            handler: Arc::new(move |stream| Box::pin(handler(stream))),
            connections: Arc::default(),
            port: Mutex::new(Some(Port::Held(socket))),
        };
        listener.restart().await?;
        Ok(listener)
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// How many were ever accepted.
    pub fn connections(&self) -> usize {
        self.connections.load(SeqCst)
    }

    /// Returns once every connection is closed.
    pub async fn stop(&self) -> io::Result<()> {
        self.close(&mut *self.port.lock().await).await
    }

    /// Stops first if it is running.
    pub async fn restart(&self) -> io::Result<()> {
        let mut port = self.port.lock().await;
        self.close(&mut port).await?;
        if let Some(Port::Held(socket)) = port.take() {
            let stop = CancellationToken::new();
            let task = tokio::spawn(accept(
                socket.listen(BACKLOG)?,
                self.handler.clone(),
                self.connections.clone(),
                stop.clone(),
            ));
            *port = Some(Port::Open(stop.drop_guard(), task));
        }
        Ok(())
    }

    async fn close(&self, port: &mut Option<Port>) -> io::Result<()> {
        let socket = match port.take() {
            Some(Port::Held(socket)) => socket,
            Some(Port::Open(stop, task)) => {
                drop(stop);
                task.await?;
                bind_again(self.address).await?
            }
            None => bind(self.address)?,
        };
        *port = Some(Port::Held(socket));
        Ok(())
    }
}

/// Loopback ports that a server can take, and that the system gives to nobody else while it is down.
#[derive(Default)]
pub(crate) struct HeldPorts(Vec<TcpSocket>);

impl HeldPorts {
    pub fn add(&mut self) -> io::Result<SocketAddr> {
        let socket = bind(crate::network::ANY_PORT)?;
        let address = socket.local_addr();
        self.0.push(socket);
        address
    }
}

fn bind(address: SocketAddr) -> io::Result<TcpSocket> {
    let socket = match address {
        SocketAddr::V4(_) => TcpSocket::new_v4()?,
        SocketAddr::V6(_) => TcpSocket::new_v6()?,
    };
    socket.set_reuseaddr(true)?;
    socket.bind(address).map_err(|error| {
        io::Error::new(error.kind(), format!("cannot listen on {address}: {error}"))
    })?;
    Ok(socket)
}

/// A child that another thread is starting holds a copy of the closed listener until it executes.
async fn bind_again(address: SocketAddr) -> io::Result<TcpSocket> {
    let mut retries = Retries::lasting(REBIND_PATIENCE);
    loop {
        match bind(address) {
            Err(error) if error.kind() == io::ErrorKind::AddrInUse && retries.wait().await => {}
            outcome => return outcome,
        }
    }
}

async fn accept(
    listener: TcpListener,
    handler: Handler,
    connections: Arc<AtomicUsize>,
    stop: CancellationToken,
) {
    let mut sessions = JoinSet::new();
    while let Some(accepted) = stop.run_until_cancelled(listener.accept()).await {
        match accepted.and_then(|(stream, _)| stream.set_nodelay(true).map(|()| stream)) {
            Ok(stream) => {
                connections.fetch_add(1, SeqCst);
                sessions.spawn(handler(stream));
            }
            Err(_) => tokio::time::sleep(ACCEPT_BACK_OFF).await,
        }
        while sessions.try_join_next().is_some() {}
    }
    drop(listener);
    sessions.shutdown().await;
}
