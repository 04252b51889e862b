#include "io_thread.h"

#include <poll.h>

#include <cerrno>
#include <system_error>
#include <utility>
#include <vector>

#include "signals.h"

namespace {

std::unique_ptr<Request> TakeFirst(Requests& requests) {
  if (requests.empty()) return nullptr;
  std::unique_ptr<Request> first = std::move(requests.front());
  requests.pop_front();
  return first;
}

// Returns false while the command is still running.
bool ReadReply(Request& request) {
  if (read(request.device->get(), &request.header, sizeof request.header) >= 0) return true;
  if (errno == EAGAIN) return false;
  request.collect_errno = errno;
  return true;
}

}  // namespace

std::unique_ptr<IoThread> IoThread::Make() {
  std::unique_ptr<IoThread> io_thread(new IoThread);
  if (io_thread->ready_.get() < 0 || io_thread->wake_.get() < 0) return nullptr;
  try {
    io_thread->thread_ = std::thread(&IoThread::Run, io_thread.get());
  } catch (const std::system_error&) {
    return nullptr;
  }
  return io_thread;
}

IoThread::~IoThread() {
  if (!thread_.joinable()) return;
  std::unique_lock lock(mutex_);
  is_stopping_ = true;
  lock.unlock();
  Wake();
  thread_.join();
}

void IoThread::Wake() { eventfd_write(wake_.get(), 1); }

void IoThread::Send(std::unique_ptr<Request> request) {
  std::unique_lock lock(mutex_);
  unsent_.push_back(std::move(request));
  const bool was_asleep = std::exchange(is_asleep_, false);
  lock.unlock();
  if (was_asleep) Wake();
}

std::unique_ptr<Request> IoThread::TakeFinished() {
  std::lock_guard lock(mutex_);
  eventfd_t count;
  if (finished_.empty() && std::exchange(is_ready_, false)) eventfd_read(ready_.get(), &count);
  return TakeFirst(finished_);
}

void IoThread::Run() {
  BlockAllSignals();

  for (;;) {
    std::unique_lock lock(mutex_);
    if (is_stopping_) return;
    while (!ended_.empty()) finished_.push_back(TakeFirst(ended_));
    std::unique_ptr<Request> request = TakeFirst(unsent_);
    is_asleep_ = !request;
    // Waking the event loop costs both threads, so replies are batched while many requests wait to be sent.
    if (finished_.size() > unsent_.size() && !std::exchange(is_ready_, true)) eventfd_write(ready_.get(), 1);
    lock.unlock();

    if (request) {
      Write(std::move(request));
    } else {
      Sleep();
    }
    ReadReplies();
  }
}

void IoThread::Write(std::unique_ptr<Request> request) {
  const bool is_sent = write(request->device->get(), &request->header, sizeof request->header) >= 0;
  if (!is_sent) request->send_errno = errno;
  (is_sent ? running_ : ended_).push_back(std::move(request));
}

// A device may run a later command first, and report a medium change only to that command. So a reply is passed to
// JavaScript only together with every reply that arrived before it.
void IoThread::ReadReplies() {
  if (running_.empty() || !ReadReply(*running_.front())) return;
  ended_.push_back(TakeFirst(running_));
  while (!running_.empty() && ReadPolledReplies()) continue;
}

// Returns false if no reply was ready.
bool IoThread::ReadPolledReplies() {
  std::vector<pollfd> watched;
  for (const auto& request : running_) watched.push_back({request->device->get(), POLLIN, 0});
  if (poll(watched.data(), watched.size(), 0) <= 0) return false;
  const size_t ended_before = ended_.size();
  for (const pollfd& polled : watched) {
    std::unique_ptr<Request> request = TakeFirst(running_);
    (polled.revents != 0 && ReadReply(*request) ? ended_ : running_).push_back(std::move(request));
  }
  return ended_.size() > ended_before;
}

// Only the oldest command is waited for, since replies are wanted in order.
void IoThread::Sleep() {
  pollfd watched[] = {{wake_.get(), POLLIN, 0}, {running_.empty() ? -1 : running_.front()->device->get(), POLLIN, 0}};
  if (poll(watched, 2, -1) <= 0) return;
  eventfd_t count;
  if (watched[0].revents) eventfd_read(wake_.get(), &count);
  if (watched[1].revents == 0 || (watched[1].revents & POLLIN)) return;
  running_.front()->collect_errno = ENODEV;
  ended_.push_back(TakeFirst(running_));
}
