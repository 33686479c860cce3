// From a table's death rates to its survivors, for a life's own rating and calendar.
#pragma once

#include "life/model.hpp"
#include "numerics/dispatch.hpp"

namespace deplife::life {

// Fills in the table's survivors and ends, if its lives can share them.
DEPLIFE_KERNEL(void share_survivors(Table& table))

}  // namespace deplife::life
