package main

import (
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/spf13/cobra"
)

// takesNames marks a command whose arguments are names, which may begin with a dash.
const takesNames = "takes-names"

// shieldDashes moves a command's arguments behind "--" if one of them begins with
// a dash and still cannot be a flag: -33.86, "-5 °C here", or a group called -1.
func shieldDashes(root *cobra.Command, args []string) []string {
	cmd, rest, err := root.Find(args)
	if err != nil || cmd == root {
		return args
	}
	var flags, operands []string
	needed := false
	for i := 0; i < len(rest); i++ {
		switch arg := rest[i]; {
		case arg == "--":
			operands = append(operands, rest[i+1:]...)
			i = len(rest)
		case !strings.HasPrefix(arg, "-"):
			operands = append(operands, arg)
		case dashedOperand(cmd, arg):
			operands, needed = append(operands, arg), true
		case takesValue(cmd, arg):
			if i++; i == len(rest) {
				return args // cobra says that the value is missing
			}
			flags = append(flags, arg, rest[i])
		default:
			flags = append(flags, arg)
		}
	}
	if !needed {
		return args
	}
	return slices.Concat(strings.Fields(cmd.CommandPath())[1:], flags, []string{"--"}, operands)
}

// dashedOperand is cautious with a text, lest a mistyped flag be sent to a crew.
func dashedOperand(cmd *cobra.Command, arg string) bool {
	if strings.HasPrefix(arg, "--") || arg == "-h" {
		return false
	}
	_, names := cmd.Annotations[takesNames]
	first, _ := utf8.DecodeRuneInString(arg[1:])
	return names || !unicode.IsLetter(first) || strings.Contains(arg, " ")
}

func takesValue(cmd *cobra.Command, arg string) bool {
	flag := cmd.Flag(strings.TrimPrefix(arg, "--"))
	return flag != nil && flag.NoOptDefVal == ""
}
