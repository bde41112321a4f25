//! The addresses that a client or a node is given.

use std::net::IpAddr;

use driftless_overlay::wire;

use crate::{Address, Arg, ParseError, Result, arg::parsed, transport::Transport};

#[derive(Clone, Debug, Default)]
pub(crate) struct Addresses {
    join: Vec<Address>,
    listen: Vec<Address>,
    advertise: Vec<Address>,
    /// The first that did not parse. It is kept so that a builder's methods need not fail.
    bad: Option<ParseError>,
}

impl Addresses {
    fn parse(&mut self, address: impl Arg<Address>) -> Option<Address> {
        parsed(address).map_err(|error| self.bad.get_or_insert(error)).ok()
    }

    pub fn join(&mut self, address: impl Arg<Address>) {
        let address = self.parse(address);
        self.join.extend(address);
    }

    pub fn listen(&mut self, address: impl Arg<Address>) {
        let address = self.parse(address);
        self.listen.extend(address);
    }

    pub fn advertise(&mut self, address: impl Arg<Address>) {
        let address = self.parse(address);
        self.advertise.extend(address);
    }

    pub fn check(&self) -> Result<()> {
        self.bad.clone().map_or(Ok(()), |error| Err(error.into()))
    }

    pub fn entries(&self) -> Vec<Address> {
        self.join.clone()
    }

    /// Fails if other machines could reach an address that it is to listen on.
    pub async fn check_private(&self) -> Result<()> {
        for address in &self.listen {
            address.check_private().await?;
        }
        Ok(())
    }

    /// Listens where told, or else on a free port of `interface`. Returns what to tell peers.
    pub async fn listen_on(
        &self,
        interface: IpAddr,
        transport: &Transport,
    ) -> Result<Vec<wire::Address>> {
        Ok(self.listen_or(Address::tcp((interface, 0).into()), transport).await?.1)
    }

    /// Listens where told, or else at `default`. Returns where that is, and what to tell peers.
    pub async fn listen_or(
        &self,
        default: Address,
        transport: &Transport,
    ) -> Result<(Vec<Address>, Vec<wire::Address>)> {
        let (mut listening, default) = (Vec::new(), [default]);
        for address in if self.listen.is_empty() { &default[..] } else { &self.listen } {
            listening.extend(transport.listen(address).await?);
        }
        let mut advertised: Vec<_> =
            if self.advertise.is_empty() { &listening } else { &self.advertise }.iter().collect();
        // To a peer on another machine, our loopback address is somebody else.
        let is_local = |address: &&Address| address.ip().is_some_and(|ip| ip.is_loopback());
        if !advertised.iter().all(is_local) {
            advertised.retain(|address| !is_local(address));
        }
        let advertised = advertised.into_iter().map(Address::to_string).collect();
        Ok((listening, advertised))
    }
}
