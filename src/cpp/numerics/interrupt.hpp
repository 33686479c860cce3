// How Ctrl-C reaches a long kernel.
#pragma once

namespace deplife {

// parallel_for calls `check` after each piece, on whichever thread did it. If that throws, no more pieces
// are begun, and the caller gets the exception.
void set_interrupt_check(void (*check)());
// For a piece that may itself be long.
void check_interrupt();

}  // namespace deplife
