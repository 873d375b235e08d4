using Kdbus.Core.Rules;

namespace Kdbus.Core.State;

/// <summary>One copy of a message on its way to one connection.</summary>
internal readonly record struct Delivery(Envelope Message, Connection Receiver, bool IsEavesdropping = false)
{
    public bool IsRequestedReply => Message.IsRequestedReply && !IsEavesdropping;

    public MessageTraits Traits => new(
        Message.DBusType, Message.Header.IsReply, IsRequestedReply,
        Message.Header.IsBroadcast, IsEavesdropping, Message.Files?.Descriptors.Count ?? 0);
}
