// Messages in words, for errors and warnings.
#pragma once

#include "messages/mailbox.h"

namespace sealring {

// Such as "a message of 3 float32 from rank 0 to rank 1".
std::string Describe(const Mailbox& mailbox, const MessageCall& call);

// The errors of a receive that does not fit the message which it has matched.
Failure Mismatch(const Mailbox& mailbox, const MessageCall& receive);
Failure Truncation(const Mailbox& mailbox, const MessageCall& receive);

}  // namespace sealring
