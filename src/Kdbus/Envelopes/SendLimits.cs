using System.Runtime.CompilerServices;

namespace Kdbus.Envelopes;

/// <summary>The limits on a message that are the same on every bus, and can be checked before anything is copied.</summary>
internal static class SendLimits
{
    /// <summary>Whether a message needs <see cref="Require"/> even if its payload is short.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static bool MayBeExceeded(in Envelope envelope, in Payload payload) =>
        payload.Parts.Length > AbiLimits.MemfdsPerMessage || envelope.Descriptors?.Length > AbiLimits.DescriptorsPerMessage
        || envelope.NameLength > AbiLimits.NameLength + 1;

    /// <summary>Throws if no bus would take the message. A large payload is measured as the memfds that it will become.</summary>
    public static void Require(in Envelope envelope, in Payload payload, bool isLarge)
    {
        Excess excess = isLarge ? FindAsMemfds(envelope, payload) : Find(envelope, payload);
        if (excess.IsKnown)
            throw new BusException(envelope.Action, excess);
    }

    /// <summary>Returns the first limit that a message is past, if any.</summary>
    public static Excess Find(in Envelope envelope, in Payload payload)
    {
        MessageSize size = MessageWriter.Measure(envelope, payload);
        int descriptors = envelope.Descriptors?.Length ?? 0;
        return size.Refusal switch
        {
            Refusal.PayloadTooLarge => Excess.Of(size.Refusal, size.DataBytes, AbiLimits.VecBytes),
            Refusal.TooManyMemfds => Excess.Of(size.Refusal, size.DescriptorCount - descriptors, AbiLimits.MemfdsPerMessage),
            Refusal.TooManyDescriptors => Excess.Of(size.Refusal, descriptors, AbiLimits.DescriptorsPerMessage),
            Refusal.CommandTooLarge => Excess.Of(size.Refusal, MessageHeader.Length + size.ItemBytes, AbiLimits.CommandSize),
            _ => Excess.Of(Refusal.BadName, envelope.NameLength - 1, AbiLimits.NameLength),
        };
    }

    private static Excess FindAsMemfds(in Envelope envelope, in Payload payload)
    {
        (int memfds, bool isInRun) = (0, false);
        foreach (ref readonly PayloadPart part in payload.Parts)
        {
            bool isInline = part.Kind != PayloadPartKind.Memfd;
            if (part.Length > 0 && !(isInline && isInRun))
                memfds++;
            isInRun = isInline && (isInRun || part.Length > 0);
        }
        return memfds > AbiLimits.MemfdsPerMessage
            ? Excess.Of(Refusal.TooManyMemfds, memfds, AbiLimits.MemfdsPerMessage)
            : Find(envelope, default);
    }
}
