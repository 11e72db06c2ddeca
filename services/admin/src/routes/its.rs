//! ITS on-board units: their credentials and ids, car parks, and purchases.

use wayside_proto::{
    key_management::v1::CertifyItsDeviceRequest, registration_authority::v1::*,
    toll_clearing::v1::*,
};
use wayside_runtime::Permission::*;

use super::rpc;
use crate::api::Operation;

#[rustfmt::skip]
pub(super) fn operations() -> Vec<Operation> {
    vec![
        Operation::new("POST /v1/its-credentials", "certify_its_device", ManageKeys, "Certify an ITS unit or a prepaid card",
            rpc!(its_keys.certify_its_device(CertifyItsDeviceRequest))).needs(&["kind", "serial", "public_key"]).choices("kind", &["unit", "card"]).approvable(),
        Operation::new("GET /v1/obe-ids", "list_obe_ids", ViewRegister, "List OBE IDs",
            rpc!(paged obe_ids.list_obe_ids(ListObeIdsRequest))).either_way(),
        Operation::new("POST /v1/vehicles/{vehicle_id}/obe-ids", "order_obe_id", EditRegister, "Order an OBE ID",
            rpc!(obe_ids.order_obe_id(OrderObeIdRequest).obe_id)).creates().needs(&["acquirer", "unit_serial", "desk"]),
        Operation::new("POST /v1/obe-ids/{id}/condition", "change_obe_id", EditRegister, "Change how an OBE ID is sent",
            rpc!(obe_ids.change_obe_id(ChangeObeIdRequest).obe_id)),
        Operation::new("POST /v1/obe-ids/{id}/end", "end_obe_id", EditRegister, "End an OBE ID",
            rpc!(obe_ids.end_obe_id(EndObeIdRequest).obe_id)),

        Operation::new("GET /v1/venues", "list_venues", ViewNetwork, "List car parks and tills",
            rpc!(paged venues.list_venues(ListVenuesRequest))),
        Operation::new("GET /v1/venues/{site}", "get_venue", ViewNetwork, "Show a venue",
            rpc!(venues.get_venue(GetVenueRequest).venue)),
        Operation::new("PUT /v1/venues/{site}", "put_venue", Clear, "Set up a car park or till",
            rpc!(venues.put_venue(PutVenueRequest).venue)).needs(&["acquirer"]).guarded_by("get_venue").approvable(),
        Operation::new("GET /v1/season-tickets", "list_season_tickets", ViewTrips, "List season tickets",
            rpc!(paged venues.list_season_tickets(ListSeasonTicketsRequest))).either_way(),
        Operation::new("POST /v1/season-tickets", "sell_season_ticket", ServeHolders, "Sell a season ticket",
            rpc!(venues.sell_season_ticket(SellSeasonTicketRequest).ticket)).creates().needs(&["site", "vehicle_id", "valid_from", "valid_thru"]).approvable(),
        Operation::new("GET /v1/stays", "list_stays", ViewTrips, "List stays in car parks",
            rpc!(paged venues.list_stays(ListStaysRequest))).either_way().choices("state", &["parked", "ended", "unfinished", "refused"]),
        Operation::new("POST /v1/stays/{stay_id}/discounts", "grant_discount", ServeHolders, "Grant a shop's discount",
            rpc!(venues.grant_discount(GrantDiscountRequest).stay)).needs(&["shop"]),
        Operation::new("POST /v1/stays/{stay_id}/close", "close_stay", Clear, "Charge a stay without an exit",
            rpc!(venues.close_stay(CloseStayRequest).stay)),
        Operation::new("POST /v1/sales/{sale_id}/refund", "refund_sale", Clear, "Refund a sale",
            rpc!(venues.refund_sale(RefundSaleRequest) -> ())).approvable(),

        Operation::new("GET /v1/purchases", "list_purchases", ViewTrips, "List purchases",
            rpc!(paged purchases.list_purchases(ListPurchasesRequest))).either_way()
            .choices("state", &["offered", "asking", "authorising", "reversing", "debiting", "paid", "declined", "cancelled"]),
        Operation::new("POST /v1/purchases", "offer_purchase", ServeHolders, "Offer a purchase to a driver",
            rpc!(purchases.offer_purchase(OfferPurchaseRequest).purchase)).creates().needs(&["site", "method", "amount", "description"])
            .choices("method", &["account", "credit", "prepaid"]),
        Operation::new("GET /v1/purchases/{id}", "get_purchase", ViewTrips, "Show a purchase",
            rpc!(purchases.get_purchase(GetPurchaseRequest).purchase)),
        Operation::new("POST /v1/purchases/{id}/cancel", "cancel_purchase", ServeHolders, "Cancel a purchase",
            rpc!(purchases.cancel_purchase(CancelPurchaseRequest).purchase)),
        Operation::new("POST /v1/purchases/{id}/decision", "decide_debit", Clear, "Decide whether a prepaid card has paid",
            rpc!(purchases.decide_debit(DecideDebitRequest).purchase)).approvable(),
        Operation::new("GET /v1/card-denials", "list_card_denials", ViewTrips, "List denied cards",
            rpc!(paged purchases.list_card_denials(ListCardDenialsRequest))).either_way(),
        Operation::new("POST /v1/card-denials", "deny_card", Clear, "Deny a card",
            rpc!(purchases.deny_card(DenyCardRequest).denial)).needs(&["card_number"]),
        Operation::new("DELETE /v1/card-denials/{id}", "lift_card_denial", Clear, "Accept a card again",
            rpc!(purchases.lift_card_denial(LiftCardDenialRequest) -> ())),
    ]
}
