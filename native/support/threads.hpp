#pragma once

#include <atomic>
#include <mutex>
#include <thread>

namespace spanmask {

// Threads count up from 1 as they first ask.
inline unsigned thread_number() {
  static std::atomic<unsigned> threads{0};
  static constinit thread_local unsigned number = 0;
  return number ? number : number = ++threads;
}

// For sections of a few dozen instructions, where sleeping would cost far more than waiting.
class SpinLock {
 public:
  void lock() {
    for (unsigned tries = 0; held_.exchange(true, std::memory_order_acquire);) {
      while (held_.load(std::memory_order_relaxed)) {
        if (++tries > 2000) std::this_thread::yield();
      }
    }
  }
  void unlock() { held_.store(false, std::memory_order_release); }

 private:
  std::atomic<bool> held_{false};
};

}  // namespace spanmask
