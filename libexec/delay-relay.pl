#!/usr/bin/env perl
# delay-relay.pl SECONDS LOSS HOST_TAP SWITCH_TAP [HOST_TAP SWITCH_TAP]...
# Makes long, lossy cables for a kernel that has no netem. Each cable is a pair of tap devices. A packet that a host
# sends is dropped with probability LOSS, or else reaches the switch SECONDS later; the way to a host takes no time.
# It is Perl because Node cannot open a tap device, and a user may have no compiler.
use strict;
use warnings;
use Fcntl qw(O_NONBLOCK O_RDWR);
use Time::HiRes qw(CLOCK_MONOTONIC clock_gettime);

use constant { TUNSETIFF => 0x400454ca, IFF_TAP => 0x2, IFF_NO_PI => 0x1000, LARGEST_PACKET => 9100, BATCH => 64 };

sub open_tap {
  my ($name) = @_;
  sysopen(my $tap, '/dev/net/tun', O_RDWR | O_NONBLOCK) or die "cannot open /dev/net/tun: $!\n";
  my $request = pack('Z16 s x22', $name, IFF_TAP | IFF_NO_PI);
  ioctl($tap, TUNSETIFF, $request) or die "cannot make a tap device: $!\n";
  return $tap;
}

my ($delay, $loss, @names) = @ARGV;
my @taps = map { open_tap($_) } @names;
my $all = '';
vec($all, fileno($_), 1) = 1 for @taps;
print "ready\n";
close STDOUT;

# All packets wait equally long, so one queue of [time due, tap, packet] stays in order.
my @waiting;
my $buffer;
while (1) {
  my $now = clock_gettime(CLOCK_MONOTONIC);
  while (@waiting && $waiting[0][0] <= $now) {
    my $due = shift @waiting;
    syswrite($due->[1], $due->[2]);
  }
  next if select(my $readable = $all, undef, undef, @waiting ? $waiting[0][0] - $now : undef) <= 0;

  for my $index (grep { vec($readable, fileno($taps[$_]), 1) } 0 .. $#taps) {
    my $other_end = $taps[ $index ^ 1 ];
    for (1 .. BATCH) {
      my $length = sysread($taps[$index], $buffer, LARGEST_PACKET) or last;
      if ($index % 2) {
        syswrite($other_end, $buffer);
      } elsif (rand() >= $loss) {
        push @waiting, [ clock_gettime(CLOCK_MONOTONIC) + $delay, $other_end, substr($buffer, 0, $length) ];
      }
    }
  }
}
