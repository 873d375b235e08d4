namespace Kdbus.Core;

/// <summary>Decides which facts about a sender a message needs, and takes the one snapshot that all its copies share.</summary>
internal static class SenderFacts
{
    // Nobody knows yet what the service behind an activator will ask for.
    public static MetadataKinds WantedBy(Connection receiver) =>
        receiver.Kind == ConnectionKind.Activator ? MetadataKinds.All : receiver.ReceiveMetadata;

    /// <summary>Whether a message for this connection needs facts about its sender's process.</summary>
    public static bool NeedProcess(Connection receiver) =>
        ((WantedBy(receiver) | receiver.Bus.Onlookers.WantedMetadata) & PeerFacts.ProcessKinds) != 0;

    public static SendResult Collect(Envelope message, MetadataKinds wanted, ISender source)
    {
        Connection sender = message.Sender!;
        wanted |= sender.Bus.Onlookers.WantedMetadata;
        if (wanted == MetadataKinds.None)
            return Refusal.None;

        PeerFacts facts = message.Facts;
        bool describesProcess = (wanted & PeerFacts.ProcessKinds) != 0 && !sender.HasFakedIdentity;
        if (describesProcess)
        {
            if (source.ShouldAttest)
                return Refusal.AttestationNeeded;
            source.Describe(wanted & PeerFacts.ProcessKinds, facts);
        }
        facts.AddConnection(sender, wanted);
        if ((wanted & MetadataKinds.Timestamp) != 0)
            (facts.Timestamp, facts.Known) = (sender.Bus.NextTimestamp(), facts.Known | MetadataKinds.Timestamp);
        facts.Offered = sender.SendMetadata;
        return describesProcess ? SendResult.WithProcessFacts : Refusal.None;
    }
}
