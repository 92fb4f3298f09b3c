package mcdata

import (
	"fmt"
	"strconv"
	"strings"
)

// name spells the value of an enumeration, or its number if it has no name.
func name[T ~uint8](names []string, value T) string {
	if int(value) < len(names) && names[value] != "" {
		return names[value]
	}
	return strconv.Itoa(int(value))
}

// parseName is the inverse of name, in any letter case.
func parseName[T ~uint8](names []string, what string, text []byte, value *T) error {
	var valid []string
	for i, name := range names {
		if name == "" {
			continue
		}
		if strings.EqualFold(name, string(text)) {
			*value = T(i)
			return nil
		}
		valid = append(valid, name)
	}
	return fmt.Errorf("%q is not a %s: use one of %s", text, what, strings.Join(valid, ", "))
}
