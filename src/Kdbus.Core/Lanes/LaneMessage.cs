using Kdbus.Core.State;
using Kdbus.Protocol.Native;

namespace Kdbus.Core.Lanes;

/// <summary>An unread message that was taken back from a lane, to follow its name to a new owner.</summary>
/// <param name="Sender">The lane's other end. It may have left by now.</param>
/// <param name="Record">The broker's checked copy of its record.</param>
/// <param name="Payload">The broker's copy of its payload.</param>
/// <param name="SenderNames">The names that its sender owned when it was sent, or null if they cannot be vouched for.</param>
/// <param name="Waiter">For a call that is still open, the token under which its caller is to be given the outcome.</param>
internal sealed record LaneMessage(
    Connection Sender, LaneRecord Record, byte[] Payload, OwnedName[]? SenderNames, WaitToken? Waiter);
