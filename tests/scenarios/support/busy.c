/* Preloaded into FORTE, this makes F_TAN hold its resource's thread for IN milliseconds. */
#include <poll.h>

float tanf(float milliseconds) {
  poll(0, 0, (int)milliseconds);
  return milliseconds;
}
