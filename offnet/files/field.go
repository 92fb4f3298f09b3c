package files

import (
	"runtime"
	"sync"

	"github.com/klauspost/reedsolomon"
	"golang.org/x/sys/cpu"
)

// Without vector instructions, reedsolomon's kernels build 32 MiB of tables,
// on just the devices that can least spare them. There we use 64 KiB.
var vectorised = cpu.X86.HasSSSE3 || runtime.GOARCH == "arm64"

// mulAdd adds c times in to out, over GF(256).
func mulAdd(c byte, in, out []byte) {
	if vectorised {
		reedsolomon.LowLevel{}.GalMulSliceXor(c, in, out)
	} else {
		scalarMulAdd(c, in, out)
	}
}

func scalarMulAdd(c byte, in, out []byte) {
	times := &products()[c]
	out = out[:len(in)]
	for i, x := range in {
		out[i] ^= times[x]
	}
}

var products = sync.OnceValue(func() *[256][256]byte {
	const polynomial = 0x1D // x^8 + x^4 + x^3 + x^2 + 1
	table := new([256][256]byte)
	for a := 1; a < 256; a++ {
		for b := range 256 {
			half := table[a/2][b]
			table[a][b] = half<<1 ^ half>>7*polynomial ^ byte(a%2*b)
		}
	}
	return table
})
