namespace Kdbus.Broker.Native.Channels;

/// <summary>
/// Holds back the tail of an offer ring while one client's submissions run. A receiver that followed message by message
/// would pull each cache line away from the broker while the broker is still writing its neighbours.
/// </summary>
internal sealed class OfferBatch
{
    private OfferRing? _heldBack;
    private bool _isOpen;

    public void Open() => _isOpen = true;

    public void Add(OfferRing ring)
    {
        if (ring != _heldBack)
        {
            Publish();
            _heldBack = ring;
        }
        if (!_isOpen)
            Publish();
    }

    /// <summary>
    /// Publishes the tail that is held back. Call this before each completion, since a sender may count on its message being
    /// there to receive.
    /// </summary>
    public void Publish()
    {
        _heldBack?.PublishTail();
        _heldBack = null;
    }

    public void Close()
    {
        Publish();
        _isOpen = false;
    }
}
