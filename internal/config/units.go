package config

import "time"

// A Duration is written as "40ms" or "24h".
type Duration time.Duration

// A Size is a number of octets, written as 4000 or "16MiB".
type Size int64

// Hex is octets written in hexadecimal.
type Hex []byte
