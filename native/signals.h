#pragma once

#include <csignal>

// Blocks every signal for the calling thread. A handled signal would interrupt its system calls, and the kernel sends
// a command a second time when it restarts SG_IO. On Linux, sigprocmask changes only the calling thread's mask.
inline void BlockAllSignals() {
  sigset_t all;
  sigfillset(&all);
  sigprocmask(SIG_BLOCK, &all, nullptr);
}
