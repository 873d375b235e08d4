namespace Kdbus.Core;

/// <summary>Whoever is sending a message, as its transport knows it.</summary>
internal interface ISender
{
    Identity Identity { get; }

    /// <summary>Whether the transport could describe the sender if it sent again with proof of who it is.</summary>
    bool ShouldAttest => false;

    /// <summary>Whether a send that finds its receiver full is to wait.</summary>
    bool WaitsForRoom => false;

    /// <summary>Whether a reply is to a call that came by a lane, and so has no window.</summary>
    bool AnswersLaneCall => false;

    /// <summary>Names this send when its outcome is reported later.</summary>
    WaitToken WaitToken { get; }

    /// <summary>
    /// Adds those of the wanted facts that can be vouched for. The process and thread come with any of them, because they
    /// decide what a receiver may see.
    /// </summary>
    void Describe(MetadataKinds wanted, PeerFacts facts);
}
