using Kdbus.Core.Identities;
using Kdbus.Core.Metadata;

namespace Kdbus.Core.State;

/// <summary>Whoever is sending a message, as its transport knows it.</summary>
internal interface ISender
{
    Identity Identity { get; }

    /// <summary>Whether the transport could describe the sending process if the send were repeated with an attestation.</summary>
    bool ShouldAttest => false;

    /// <summary>Whether a send that finds its receiver full is to wait.</summary>
    bool WaitsForRoom => false;

    /// <summary>Whether a call that finds too many others open is to wait.</summary>
    bool WaitsForTurn => WaitsForRoom;

    /// <summary>Whether the send must stay behind the waiting sends that have this property too.</summary>
    bool KeepsOrder => false;

    /// <summary>Whether the sender would learn of a refusal too late to try again.</summary>
    bool IsOnlyAttempt => false;

    /// <summary>Whether a reply is not to be delivered, and only says which call is to fail.</summary>
    bool RejectsCall => false;

    /// <summary>Whether the message is a call with the same cookie as an earlier call that is open on a lane.</summary>
    bool RepeatsLaneCookie => false;

    /// <summary>Whether a reply is to a call that came by a lane, and so has no window.</summary>
    bool AnswersLaneCall => false;

    /// <summary>The token that identifies this send when its outcome is reported later.</summary>
    WaitToken WaitToken { get; }

    /// <summary>
    /// Adds those of the wanted kinds of metadata that can be vouched for. The process and thread IDs are added with any kind,
    /// because they decide what a receiver may see.
    /// </summary>
    void Describe(MetadataKinds wanted, MetadataSnapshot snapshot);
}
