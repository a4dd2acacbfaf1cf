// The kernel's definitions. They clash with the C library's unless those come first.
#pragma once

#include <netinet/in.h>
// This line keeps the two apart when includes are sorted.
#include <linux/netfilter.h>
#include <linux/netfilter/nf_tables.h>
#include <linux/netfilter/nfnetlink.h>
