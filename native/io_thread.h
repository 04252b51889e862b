#pragma once

#include <scsi/sg.h>
#include <sys/eventfd.h>

#include <deque>
#include <memory>
#include <mutex>
#include <thread>

#include "descriptor.h"

// A command whose data is its descriptor's reserved buffer, so that no memory of JavaScript's is involved.
struct Request {
  std::shared_ptr<Descriptor> device;
  sg_io_hdr_t header;
  unsigned char cdb[32];
  unsigned char sense[252];
  int send_errno = 0;
  int collect_errno = 0;
};

using Requests = std::deque<std::unique_ptr<Request>>;

// A thread that sends requests in order with write(), and collects them with read(). An adapter may do all of a
// command's work inside write(), which on the event loop would hold up everything else.
class IoThread {
 public:
  // Null if the thread cannot be started.
  static std::unique_ptr<IoThread> Make();
  // Drops the requests that have not been sent. Those that have been sent finish in the kernel.
  ~IoThread();

  void Send(std::unique_ptr<Request> request);
  // Null if none has finished.
  std::unique_ptr<Request> TakeFinished();
  // Becomes readable when more requests have finished than are left to send, and stays so until TakeFinished
  // returns null.
  int ReadyDescriptor() const { return ready_.get(); }

 private:
  IoThread() = default;
  void Run();
  void Write(std::unique_ptr<Request> request);
  void ReadReplies();
  bool ReadPolledReplies();
  void Sleep();
  void Wake();

  const Descriptor ready_{eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)};
  const Descriptor wake_{eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)};
  std::thread thread_;
  // Only the I/O thread touches these, so they need no lock.
  Requests running_, ended_;

  std::mutex mutex_;
  Requests unsent_, finished_;
  bool is_ready_ = false, is_asleep_ = false, is_stopping_ = false;
};
