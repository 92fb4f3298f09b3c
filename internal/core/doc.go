// Package core is all of a device's logic. It wires discovery, the off-network
// procedures, the keys and the store together, applies the bundle's policy, and picks
// the path of each message. It also defines the documents of the local API.
//
// It has no goroutine, socket or clock, so the daemon and the simulator run the same
// code. What it wants of the network and of files it returns as values:
//
//   - A lift is the stored duty to bring one item to the MCData server, and a [Parcel] is the request that does so.
//   - A [Haul] is an upload or a download at the content server.
//   - A [FileOrder] is an instruction to the file store, which moves content over the sidelink.
//   - A filing is what the device knows of one object in the message store. It goes up as an [Upload], or comes as a [Download].
package core
