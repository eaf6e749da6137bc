// Command go_regexp reports what Go's regexp package makes of regexes and values.
//
// An input line holds a regex and then values, each in hex and followed by a comma. The output
// line is "error", or a digit per value: 1 if the regex matches as Prometheus reads it, plus 2 if
// it matches as InfluxQL reads it.
package main

import (
	"bufio"
	"encoding/hex"
	"fmt"
	"log"
	"os"
	"regexp"
	"strings"
)

func decode(field string) string {
	text, err := hex.DecodeString(field)
	if err != nil {
		log.Fatal(err)
	}
	return string(text)
}

func answer(regex string, hexValues []string) string {
	part, err := regexp.Compile(regex)
	if err != nil {
		return "error"
	}
	whole, err := regexp.Compile("^(?s:" + regex + ")$")
	if err != nil {
		// An open \Q took the closing parenthesis for text.
		whole = regexp.MustCompile("^(?s:" + regex + `\E)$`)
	}
	digits := make([]byte, len(hexValues))
	for i, field := range hexValues {
		value := decode(field)
		digits[i] = '0'
		if whole.MatchString(value) {
			digits[i]++
		}
		if part.MatchString(value) {
			digits[i] += 2
		}
	}
	return string(digits)
}

func main() {
	in := bufio.NewScanner(os.Stdin)
	in.Buffer(nil, 1<<24)
	out := bufio.NewWriter(os.Stdout)
	for in.Scan() {
		fields := strings.Split(in.Text(), ",")
		fmt.Fprintln(out, answer(decode(fields[0]), fields[1:len(fields)-1]))
	}
	if err := in.Err(); err != nil {
		log.Fatal(err)
	}
	if err := out.Flush(); err != nil {
		log.Fatal(err)
	}
}
