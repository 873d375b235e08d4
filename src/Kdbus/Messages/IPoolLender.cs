using Kdbus.Transport;

namespace Kdbus.Messages;

/// <summary>Lends the slices of a connection's pool that commands hand over.</summary>
internal interface IPoolLender : ILender
{
    /// <summary>Returns the header of the message that a command handed over.</summary>
    ref readonly MessageHeader HeaderOf(in Outcome outcome);

    Lease Adopt(ulong offset, ulong size, bool replyNeedsAttestation = false);

    Message AdoptMessage(in Outcome outcome);

    /// <summary>Frees a message that nobody waits for any more. The loss of a reply is counted.</summary>
    void Discard(Message message);
}
