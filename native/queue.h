#pragma once

#include <scsi/sg.h>

#include <memory>

#include "descriptor.h"

// Stands for "whichever command finished first" in Collect.
constexpr int kAnyCommand = -1;

// The commands in flight on one device. Methods return 0 or an errno, and none of them blocks.
// The memory a header names for data in and for sense is written during Collect, and at no other time.
class Queue {
 public:
  virtual ~Queue() = default;
  virtual int Submit(const sg_io_hdr_t& header) = 0;
  // EAGAIN while the command is still running.
  virtual int Collect(int id, sg_io_hdr_t& header) = 0;
  // How many commands wait to be collected, or a negative errno.
  virtual int Finished() = 0;
  virtual bool IsIdle() const = 0;
  // Readable while a command waits to be collected.
  virtual int ReadyDescriptor() const = 0;
};

// write() and read() on an sg node. Null, with errno set, if read() is refused, and for any other file, where write()
// would put the header on the medium.
std::unique_ptr<Queue> MakeSgQueue(std::shared_ptr<Descriptor> device);

// ioctl(SG_IO) on a thread of the device's own. Null, with errno set, if that cannot be started.
std::unique_ptr<Queue> MakeIoctlQueue(std::shared_ptr<Descriptor> device, bool is_bsg);

bool IsSgNode(int fd);
