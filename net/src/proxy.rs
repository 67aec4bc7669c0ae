//! The client's address from a load balancer's PROXY header, version 1 or 2.
//!
//! Whether a header comes is decided by who connects, never by what it sends. No byte past the
//! header is read, so TLS or the protocol itself begins on the bare socket.

use std::{
    io::{self, ErrorKind},
    net::SocketAddr,
    time::Duration,
};

use ipnet::IpNet;
use metrics::{Counter, counter, describe_counter};
use mmsc_config::{Config, ProxyProtocol};
use ppp::{v1, v2};
use tokio::{io::AsyncReadExt, net::TcpStream};

const LONGEST_LINE_BYTES: usize = 107;
/// Of version 2. The last two are the length of the rest.
const FIXED_PART_BYTES: usize = 16;

/// The load balancers in front of one listener.
pub struct Balancers {
    interface: &'static str,
    networks: Vec<IpNet>,
    header_time: Duration,
    header_bytes: usize,
    refusals: Counter,
}

impl Balancers {
    pub fn new(
        config: &Config,
        interface: &'static str,
        networks: fn(&ProxyProtocol) -> &Vec<IpNet>,
    ) -> Self {
        describe_counter!(
            "mmsc_proxy_headers_refused_total",
            "Connections from a load balancer that were closed for lack of a valid PROXY header"
        );
        let table = &config.proxy_protocol;
        Self {
            interface,
            networks: networks(table).clone(),
            header_time: table.header_time.duration(),
            header_bytes: table.header_size.bytes(),
            refusals: counter!("mmsc_proxy_headers_refused_total", "interface" => interface),
        }
    }

    /// Who is behind a connection from `peer`. `None` means that it is to be closed.
    pub async fn client(&self, stream: &mut TcpStream, peer: SocketAddr) -> Option<SocketAddr> {
        let address = peer.ip().to_canonical();
        if !self.networks.iter().any(|net| net.contains(&address)) {
            return Some(peer);
        }
        // Boxed, or every direct connection's task would have room for it.
        let reading = Box::pin(tokio::time::timeout(
            self.header_time,
            self.read(stream, peer),
        ));
        let late = |_| Err(invalid("it took longer than proxy_protocol.header_time"));
        reading.await.unwrap_or_else(late).unwrap_or_else(|error| {
            self.refusals.increment(1);
            tracing::info!(%error, %peer, interface = self.interface, "a PROXY header was refused");
            None
        })
    }

    async fn read(
        &self,
        stream: &mut TcpStream,
        peer: SocketAddr,
    ) -> io::Result<Option<SocketAddr>> {
        // A health check may connect and leave without a word.
        let Ok(first) = stream.read_u8().await else {
            return Ok(None);
        };
        let mut header = vec![first; v1::PROTOCOL_PREFIX.len()];
        stream.read_exact(&mut header[1..]).await?;
        let client = if header == v1::PROTOCOL_PREFIX.as_bytes() {
            self.read_line(stream, header).await?
        } else if v2::PROTOCOL_PREFIX.starts_with(&header) {
            self.read_block(stream, header).await?
        } else {
            return Err(invalid("the connection does not begin with one"));
        };
        // With LOCAL or UNKNOWN the balancer speaks for itself.
        Ok(Some(client.unwrap_or(peer)))
    }

    async fn read_line(
        &self,
        stream: &mut TcpStream,
        mut line: Vec<u8>,
    ) -> io::Result<Option<SocketAddr>> {
        let mut ahead = [0; LONGEST_LINE_BYTES];
        while !line.ends_with(b"\n") {
            let room = LONGEST_LINE_BYTES - line.len();
            if room == 0 {
                return Err(invalid("its line has more than 107 bytes"));
            }
            let seen = stream.peek(&mut ahead[..room]).await?;
            let end = ahead[..seen].iter().position(|byte| *byte == b'\n');
            // At the end of the stream, asking for a byte gives the error.
            let wanted = end.map_or(seen.max(1), |at| at + 1);
            stream.read_exact(&mut ahead[..wanted]).await?;
            line.extend_from_slice(&ahead[..wanted]);
        }
        self.check_size(line.len())?;
        let header = v1::Header::try_from(&line[..]).map_err(invalid)?;
        Ok(match header.addresses {
            v1::Addresses::Tcp4(ends) => Some((ends.source_address, ends.source_port).into()),
            v1::Addresses::Tcp6(ends) => Some((ends.source_address, ends.source_port).into()),
            v1::Addresses::Unknown => None,
        })
    }

    async fn read_block(
        &self,
        stream: &mut TcpStream,
        mut block: Vec<u8>,
    ) -> io::Result<Option<SocketAddr>> {
        fill(stream, &mut block, FIXED_PART_BYTES).await?;
        if let Err(v2::ParseError::Partial(_, rest_bytes)) = v2::Header::try_from(&block[..]) {
            self.check_size(FIXED_PART_BYTES + rest_bytes)?;
            fill(stream, &mut block, FIXED_PART_BYTES + rest_bytes).await?;
        }
        let header = v2::Header::try_from(&block[..]).map_err(invalid)?;
        Ok(match (header.command, header.addresses) {
            (v2::Command::Local, _) | (_, v2::Addresses::Unspecified | v2::Addresses::Unix(_)) => {
                None
            }
            (_, v2::Addresses::IPv4(ends)) => Some((ends.source_address, ends.source_port).into()),
            (_, v2::Addresses::IPv6(ends)) => Some((ends.source_address, ends.source_port).into()),
        })
    }

    fn check_size(&self, size_bytes: usize) -> io::Result<()> {
        if size_bytes > self.header_bytes {
            return Err(invalid("it is larger than proxy_protocol.header_size"));
        }
        Ok(())
    }
}

async fn fill(stream: &mut TcpStream, bytes: &mut Vec<u8>, length: usize) -> io::Result<()> {
    let filled = bytes.len();
    bytes.resize(length, 0);
    stream.read_exact(&mut bytes[filled..]).await.map(drop)
}

fn invalid(cause: impl ToString) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, cause.to_string())
}
